"""The names that ``method=`` accepts, and the options that may follow them."""

import contextlib
import dataclasses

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
_WORDS = {"true": True, "false": False, "none": None}


def as_solver(method: object) -> Solver:
    """Turn a solver object, a name, or a name with options such as ``gsom:newton=true,blocks=4``, into a solver."""
    if isinstance(method, Solver):
        return method
    if not isinstance(method, str):
        raise TypeError(f"method must be a name such as 'gsom' or an object such as GSOM(), not {method!r}")
    name, colon, options = method.lower().partition(":")
    kind: type[Solver] = getattr(solvers, METHODS[checks.choice(name.strip(), "method", METHODS)])
    known = [field.name for field in dataclasses.fields(kind)]
    try:
        return kind(**_parsed(options, known)) if colon else kind()
    except (TypeError, ValueError) as error:
        raise ValueError(f"method {method!r}: {error}") from None


def _parsed(text: str, known: list[str]) -> dict[str, object]:
    """The solver checks the values, as it does those from Python."""
    offer = f"the options are {', '.join(known)}" if known else "this method has no options"
    options: dict[str, object] = {}
    for item in text.split(","):
        name, _, value = (part.strip() for part in item.partition("="))
        name = name.replace("-", "_")
        if name not in known:
            raise ValueError(f"there is no option {name!r}; {offer}")
        if not value:
            raise ValueError(f"{name} needs a value, written as {name}=VALUE")
        if name in options:
            raise ValueError(f"{name} is given twice")
        options[name] = _value(value)
    return options


def _value(text: str) -> object:
    for number in (int, float):
        with contextlib.suppress(ValueError):
            return number(text)
    return _WORDS.get(text, text)
