from .convergence import plot_convergence as plot_convergence
from .images import plot_image as plot_image
from .trend import plot_trend as plot_trend
