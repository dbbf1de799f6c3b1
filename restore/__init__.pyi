from . import estimators as estimators
from . import io as io
from . import losses as losses
from . import operators as operators
from . import plotting as plotting
from . import solvers as solvers
from .core.result import ConvergenceWarning as ConvergenceWarning
from .core.result import Result as Result
from .rates.result import Rates as Rates
from .tasks.deconvolve import deconvolve as deconvolve
from .tasks.denoise import denoise as denoise
from .tasks.find_pieces import Pieces as Pieces
from .tasks.find_pieces import find_pieces as find_pieces
from .tasks.minimize import minimize as minimize
from .tasks.smooth_rates import smooth_rates as smooth_rates
from .tasks.trend_filter import trend_filter as trend_filter
from .tasks.trend_path import TrendPath as TrendPath
from .tasks.trend_path import trend_path as trend_path
from .workflows.areas.read_areas import Areas as Areas
from .workflows.areas.read_areas import read_areas as read_areas

__version__: str
