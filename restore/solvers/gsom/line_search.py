"""The projected line search."""

from collections.abc import Callable

import numpy as np

from ...core.problem import Problem
from ...core.types import EPSILON, Array

#: The share of the predicted decrease that a step must achieve. The paper's rule (18) omits it.
ARMIJO = 1e-4


def backtrack(
    problem: Problem, x: Array, gradient: Array, trial: Callable[[float], Array], halvings: int = 50
) -> tuple[Array, float]:
    """Halve s from 1 until ``trial(s)`` lowers the objective enough. Return it and s, or x and 0.

    The decrease is predicted from the loss's gradient and the exact penalty. A prediction too small for the
    objective to show is trusted, for the full step only: the last digits of x depend on it.
    """
    value, penalty = problem.loss.value(x), problem.penalty(x)
    rounding = 16 * EPSILON * (abs(value) + penalty)
    for length in 0.5 ** np.arange(halvings):
        point = trial(float(length))
        penalty_change = problem.penalty(point) - penalty
        predicted = float(gradient @ (point - x)) + penalty_change
        achieved = problem.loss.value(point) - value + penalty_change
        if achieved < min(ARMIJO * predicted, 0.0) or (length == 1 and max(-predicted, achieved) <= rounding):
            return point, float(length)
    return x, 0.0
