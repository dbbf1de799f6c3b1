"""An option that is changed from its default takes effect, or a warning names it."""

import warnings

import numpy as np
import pytest

import restore
from restore.losses import LeastSquares

RNG = np.random.default_rng(0)
IMAGE = np.kron(RNG.random((3, 3)), np.ones((6, 6))) + 0.1 * RNG.standard_normal((18, 18))
A = RNG.standard_normal((30, 40))
PROBLEMS = {
    "differences": lambda **k: restore.deconvolve(IMAGE, "gaussian:0.5", 0.02, **k),
    "second differences": lambda **k: restore.trend_filter(IMAGE[:4].ravel(), beta=0.3, **k),
    "identity": lambda **k: restore.minimize(LeastSquares(A[:, :3].sum(axis=1), A), None, 3.0, **k),
    "dct": lambda **k: restore.denoise(IMAGE, sigma=0.1, prior="dct", **k),
}
CG, NEWTON = "linear_solver=cg", "newton=true"
#: A change, and the options that are set both before and after it.
CHANGES = [
    ("projection=false", []),
    ("active_set=false", []),
    ("active_set=false", [NEWTON]),
    ("active_set=false", [CG]),
    (NEWTON, []),
    ("newton=false", []),
    ("newton=false", [CG]),
    (CG, []),
    (CG, ["newton=false"]),
    ("blocks=2", []),
    ("blocks=2", [CG]),
    ("overlap=0", []),
    ("overlap=0", [CG, "blocks=2"]),
    ("overlap=0", [CG, "blocks=1"]),
]


def run(problem, name, options, **limits):
    """What a run did, and its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = PROBLEMS[problem](method=f"{name}:{','.join(options)}".rstrip(":"), threads=1, **limits)
    work = [(r.objective, r.face_size, r.free_unknowns, r.cg_steps) for r in result.history]
    return work, " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize("problem", PROBLEMS)
def test_an_option_takes_effect_or_else_warns(problem):
    for change, others in CHANGES:
        (before, _), (after, said) = (
            run(problem, "gsom", options) for options in (others, [*others, change])
        )
        is_named = change in said.partition(" no effect")[0] or f"method's {change}" in said
        assert is_named == (before == after), (change, others, said)


@pytest.mark.parametrize(
    ("change", "others", "warns"),
    [
        ("gamma=5", [], False),
        ("active_set=true", [], False),
        ("projection=false", [], False),
        ("blocks=2", [CG], False),
        ("blocks=2", [], True),
    ],
)
def test_so_does_one_of_the_classic_method(change, others, warns):
    (before, _), (after, said) = (
        run("second differences", "gsom-classic", options, max_iter=4)
        for options in (others, [*others, change])
    )
    assert (change in said) == (before == after) == warns
