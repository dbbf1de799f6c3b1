"""The TV prior through a blur, or under noise that is not Gaussian."""

from ...core.controls import Controls
from ...core.driver import solve
from ...core.problem import Problem
from ...core.result import Result
from ..planes import Plan
from ..request import Request
from .fidelity import fidelity, with_noise_settled


def plan(request: Request, controls: Controls) -> Plan:
    request, chosen = with_noise_settled(request)
    betas = request.betas
    if betas is None:
        planes = [fidelity(request, index) for index in range(len(request.picture))]
        share = 0.09 if request.blur is not None else 0.6
        chosen["beta"] = [request.strength * share * p.noise * p.loss.typical_curvature for p in planes]
        betas = tuple(chosen["beta"])

    def solve_plane(index: int, controls: Controls) -> Result:
        plane = fidelity(request, index)
        problem = Problem(plane.loss, plane.grid, betas[index], request.alpha, request.nonnegative)
        return plane.crop(
            solve(problem, request.solver, controls.presenting(plane.crop), keep_dual=len(betas) == 1)
        )

    return Plan(solve_plane, betas, chosen)
