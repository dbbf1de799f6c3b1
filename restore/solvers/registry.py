"""The names that ``method=`` accepts."""

from .. import solvers
from ..core import checks
from ..core.solver import Solver

#: Each name and its class in `restore.solvers`, which is imported only when it is asked for.
METHODS = {
    "gsom": "GSOM",
    "gsom-classic": "ClassicGSOM",
    "admm": "ADMM",
    "ipiano": "IPiano",
    "oesom": "OESOM",
    "ssn": "SSN",
    "bas": "BAS",
    "obm": "OBM",
    "newton-cbas": "NewtonCBAS",
    "farsa": "FaRSA",
    "iicg": "IICG",
    "fista": "FISTA",
    "ista-bb": "ISTABB",
    "owlqn": "OWLQN",
}


def as_solver(method: object) -> Solver:
    """Turn a name, or a solver object, into a solver."""
    if isinstance(method, Solver):
        return method
    if not isinstance(method, str):
        raise TypeError(f"method must be a name such as 'gsom' or an object such as GSOM(), not {method!r}")
    solver: Solver = getattr(solvers, METHODS[checks.choice(method, "method", METHODS)])()
    return solver
