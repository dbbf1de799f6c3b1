"""The Besag–York–Mollié model, as a peer for `smooth_rates`. It shares no code with the library.

    y ~ Poisson(E exp(η)),   η ~ N(Xb + u, σ²I),   u ~ N(0, s²(L + R)⁻¹),   b ~ N(0, 10²I),   s, σ ~ half-normal(1).

L is the graph's Laplacian. R holds one over the size of each area's connected part, which lets islands have a level
of their own. `laplace` approximates the posterior, and `mcmc` samples it, to check that approximation.
"""

import numpy as np
import scipy.optimize
import scipy.sparse as sp
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

COEFFICIENT_SD = 10.0


class BYM:
    def __init__(self, counts, exposure, edges, covariates=None):
        """A count that is NaN is missing."""
        size, seen = len(counts), ~np.isnan(counts)
        self.y = np.where(seen, counts, 0.0)
        self.overall = (self.y.sum() + 0.5) / exposure[seen].sum()
        self.expected = self.overall * exposure * seen
        links = sp.coo_array((np.ones(len(edges)), tuple(np.transpose(edges))), shape=(size, size))
        parts = csgraph.connected_components(links, directed=False)[1]
        self.structure = csgraph.laplacian(links + links.T) + sp.diags_array(1 / np.bincount(parts)[parts])
        columns = [] if covariates is None else [(x - x.mean()) / x.std() for x in np.transpose(covariates)]
        self.X = np.column_stack([np.ones(size), *columns])

    def laplace(self, intervals=False):
        """Return the rates at the mode over (η, u, b), for the best s and σ; and 95% limits if asked."""
        size, p = self.X.shape
        residual = sp.hstack([sp.eye_array(size), -sp.eye_array(size), -sp.csr_array(self.X)])
        of_sigma = sp.csc_array(residual.T @ residual)
        of_s = sp.block_diag([sp.csr_array((size, size)), self.structure, sp.csr_array((p, p))], format="csc")
        of_b = np.r_[np.zeros(2 * size), np.full(p, COEFFICIENT_SD**-2)]
        y, expected = (np.r_[each, np.zeros(size + p)] for each in (self.y, self.expected))
        z, factor = np.where(expected > 0, np.log((y + 1) / (expected + 1)), 0.0), None

        def cost(logs):
            nonlocal z, factor
            s, sigma = np.exp(logs)
            prior = of_s / s**2 + of_sigma / sigma**2 + sp.diags_array(of_b, format="csc")
            for _ in range(100):
                mean = expected * np.exp(z)
                hessian = prior + sp.diags_array(mean, format="csc")
                factor = splu(hessian, "COLAMD", diag_pivot_thresh=0, options={"SymmetricMode": True})
                step = factor.solve(mean - y + prior @ z)
                z = z - step / max(1, np.abs(step).max())
                if np.abs(step).max() < 2e-3:
                    break
            fit = expected @ np.exp(z) - y @ z + z @ (prior @ z) / 2
            return (
                fit
                + np.log(factor.U.diagonal()).sum() / 2
                + size * logs.sum()
                + (s**2 + sigma**2) / 2
                - logs.sum()
            )

        simplex = np.log([[0.6, 0.2], [0.3, 0.2], [0.6, 0.1]])
        options = {"xatol": 0.1, "fatol": 0.1, "initial_simplex": simplex}
        cost(scipy.optimize.minimize(cost, simplex[0], method="Nelder-Mead", options=options).x)
        rate = self.overall * np.exp(z[:size])
        if not intervals:
            return rate
        variance = np.diag(factor.solve(np.eye(len(z), size)))
        return rate, *(rate * np.exp(-variance / 2 + sign * 1.96 * np.sqrt(variance)) for sign in (-1, 1))

    def mcmc(self, draws, seed=0):
        """Return the posterior mean and 95% limits of the rates, by Hamiltonian Monte Carlo over s and σ as well.

        In the eigenvectors V of L + R, η = Xb + V diag(√(s²/λ + σ²)) z, where z is standard normal.
        """
        random, (size, p) = np.random.default_rng(seed), self.X.shape
        eigenvalues, V = np.linalg.eigh(self.structure.toarray())

        def energy(q):
            z, b, (s2, sigma2) = q[:size], q[size:-2], np.exp(2 * q[-2:])
            sd = np.sqrt(s2 / eigenvalues + sigma2)
            eta = self.X @ b + V @ (sd * z)
            mean = self.expected * np.exp(eta)
            along = V.T @ (mean - self.y)
            prior = (z @ z + b @ b / COEFFICIENT_SD**2 + s2 + sigma2) / 2 - q[-2:].sum()
            of_scales = [
                (along * z / sd) @ (s2 / eigenvalues) + s2 - 1,
                (along * z / sd).sum() * sigma2 + sigma2 - 1,
            ]
            slope = np.concatenate(
                [sd * along + z, self.X.T @ (mean - self.y) + b / COEFFICIENT_SD**2, of_scales]
            )
            return mean.sum() - self.y @ eta + prior, slope, eta

        q, step, kept = np.r_[np.zeros(size + p), -1.0, -2.0], 0.01, []
        value, slope, eta = energy(q)
        for draw in range(-draws // 4, draws):
            momentum = random.standard_normal(len(q))
            before, trial, found = value + momentum @ momentum / 2, q, (value, slope, eta)
            with np.errstate(all="ignore"):
                for _ in range(random.integers(20, 80)):
                    momentum = momentum - step / 2 * found[1]
                    trial = trial + step * momentum
                    found = energy(trial)
                    momentum = momentum - step / 2 * found[1]
                accepted = np.log(random.random()) < before - found[0] - momentum @ momentum / 2
            if accepted:
                q, (value, slope, eta) = trial, found
            if draw < 0:  # The step settles where about five proposals in six are accepted.
                step *= 1.01 if accepted else 0.95
            else:
                kept.append(self.overall * np.exp(eta))
        return np.mean(kept, axis=0), *np.quantile(kept, [0.025, 0.975], axis=0)
