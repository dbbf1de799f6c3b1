"""The one table from the names of noise models and priors to their classes.

It holds import paths, so that the command can list the names, and a run can start, without loading the others.
"""

from pkgutil import resolve_name
from typing import Any, NamedTuple


class Entry(NamedTuple):
    """The class that serves `denoise`, and the one that serves `deconvolve`. None where a task has none."""

    denoise: str | None
    deconvolve: str | None


def both(path: str) -> Entry:
    return Entry(path, path)


NOISES = {
    "gaussian": Entry(
        "restore.imaging.noise.camera:CameraNoise", "restore.imaging.noise.gaussian:GaussianNoise"
    ),
    "cauchy": both("restore.imaging.noise.cauchy:CauchyNoise"),
    "poisson": both("restore.imaging.noise.poisson:PoissonNoise"),
}
PRIORS = {
    "tv": both("restore.imaging.priors.tv.prior:TVPrior"),
    "dct": both("restore.imaging.priors.dct.prior:DCTPrior"),
    "auto": Entry(
        "restore.imaging.priors.auto.prior:AutoPrior",
        "restore.imaging.priors.auto_deconvolution:AutoDeconvolution",
    ),
    "sparse": Entry(None, "restore.imaging.priors.sparse:SparsePrior"),
    "smooth": Entry(None, "restore.imaging.priors.smooth.prior:SmoothPrior"),
}
#: The noises of `trend_filter`, and whether each takes the fit that lets spikes go.
IS_ROBUST = {"gaussian": False, "cauchy": True}


def names(table: dict[str, Entry], task: str) -> list[str]:
    return [name for name, entry in table.items() if getattr(entry, task)]


def noise_class(name: object, task: str) -> Any:
    return _resolve(NOISES, name, "noise", task)


def prior_class(name: object, task: str) -> Any:
    return _resolve(PRIORS, name, "prior", task)


def default_tol(prior: object, task: str) -> float:
    return float(prior_class(prior, task).tolerances[Entry._fields.index(task)])


def _resolve(table: dict[str, Entry], name: object, argument: str, task: str) -> Any:
    from ..core import checks  # it loads NumPy, which `restore --help` does without

    return resolve_name(getattr(table[checks.choice(name, argument, names(table, task))], task))
