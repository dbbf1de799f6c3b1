from . import io as io
from . import losses as losses
from . import operators as operators
from . import plotting as plotting
from . import solvers as solvers
from .core.result import ConvergenceWarning as ConvergenceWarning
from .core.result import Result as Result
from .tasks.deconvolve import deconvolve as deconvolve
from .tasks.denoise import denoise as denoise
from .tasks.minimize import minimize as minimize
from .tasks.trend_filter import trend_filter as trend_filter

__version__: str
