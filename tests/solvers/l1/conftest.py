import numpy as np
import pytest


@pytest.fixture
def planted_quadratic():
    def plant(beta, nonnegative=False, seed=0):
        """Q, q and the minimiser of ½xᵀQx + qᵀx + Σ βᵢ|xᵢ|, over x ≥ 0 if asked. About half of it is zero."""
        rng = np.random.default_rng(seed)
        size = len(beta)
        B = rng.standard_normal((4 * size, size))
        Q = B.T @ B / len(B)
        signs = rng.choice([0, 1] if nonnegative else [-1, 0, 0, 1], size)
        if nonnegative:
            held = beta - rng.uniform(0.1, 3, size)
        else:
            signs[beta == 0] = -1
            held = beta * rng.uniform(-0.9, 0.9, size)
        x = signs * rng.uniform(0.5, 2, size)
        return Q, -Q @ x - np.where(signs == 0, held, beta * signs), x

    return plant
