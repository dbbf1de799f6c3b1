"""The second-order model of a loss."""

from ....core.problem import Problem
from ....core.types import Array, Curvature
from ....linalg import symmetric
from ..minsub.base import Model

#: Up to this many unknowns, a Hessian that offers products only is written out, so that it can be factorised.
SMALL = 1000


def factorable_hessian(problem: Problem, x: Array) -> Curvature:
    """∇²f(x), as a matrix wherever that is cheap."""
    hessian = problem.loss.hessian(x)
    if not symmetric.is_matrix_free(hessian) or x.size > SMALL:
        return hessian
    return symmetric.convexified(
        hessian.toarray() if hasattr(hessian, "toarray") else symmetric.to_array(hessian)
    )


def newton_model(problem: Problem, x: Array) -> Model:
    return Model(x, problem.loss.gradient(x), factorable_hessian(problem, x))
