from .cauchy import Cauchy as Cauchy
from .least_squares import LeastSquares as LeastSquares
from .logistic import Logistic as Logistic
from .poisson import Poisson as Poisson
from .protocol import Loss as Loss
from .quadratic import Quadratic as Quadratic
