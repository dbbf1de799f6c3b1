from .convergence import plot_convergence as plot_convergence
from .images import plot_image as plot_image
from .path import plot_path as plot_path
from .rates import plot_rates as plot_rates
from .trend import plot_trend as plot_trend
