"""The TV prior through a blur, or under noise that is not Gaussian."""

from dataclasses import replace

from ....core.controls import Controls
from ....core.driver import solve
from ....core.problem import Problem
from ....core.result import Result
from ....operators.blur import transform_threads
from ...noise.cauchy import cauchy_beta
from ...noise.cauchy_start import cauchy_start
from ...planes import Plan
from ...request import Request
from ..fidelity import fidelity, with_noise_settled
from .beta import best_beta


def plan(request: Request, controls: Controls) -> Plan:
    sure = request.sigmas is not None
    request, chosen = with_noise_settled(request)
    betas, warm = request.betas, {}
    if betas is None:
        chosen["beta"] = []
        for index in range(len(request.picture)):
            if request.noise == "cauchy":
                beta = cauchy_beta(request, index)
            else:
                beta, warm[index] = best_beta(request, index, controls, sure=sure)
            chosen["beta"].append(request.strength * beta)
        betas = tuple(chosen["beta"])

    def solve_plane(index: int, controls: Controls) -> Result:
        plane, last = fidelity(request, index), warm.get(index)
        problem = Problem(plane.loss, plane.grid, betas[index], request.alpha, request.nonnegative)
        if last is not None and betas[index]:
            problem = replace(problem, x0=last.x0, xi0=last.xi0)
        elif request.noise == "cauchy" and request.blur is None and plane.noise and betas[index]:
            problem = replace(problem, x0=cauchy_start(plane.loss, plane.shape, plane.noise))
        with transform_threads(controls.threads, plane.loss.size):
            result = solve(
                problem, request.solver, controls.presenting(plane.crop), keep_dual=len(betas) == 1
            )
        return plane.crop(result)

    return Plan(solve_plane, betas, chosen)
