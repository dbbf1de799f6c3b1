"""The TV prior through a blur, or under noise that is not Gaussian."""

from dataclasses import replace

from ....core.controls import Controls
from ....core.driver import solve
from ....core.problem import Problem
from ....core.result import Result
from ....core.solver import Solver
from ....operators.blur import transform_threads
from ...noise.base import Noise
from ...observation import Observation
from ...planes import Plan
from ..base import Prior
from ..fidelity import Fidelity
from .beta import choose_beta


def plan(prior: Prior, observation: Observation, noise: Noise, solver: Solver, controls: Controls) -> Plan:
    chosen, betas, warm = noise.report(), prior.betas, {}
    if betas is None:
        chosen["beta"] = []
        for index in range(len(observation.picture)):
            with controls.choosing("beta"):
                beta, warm[index] = choose_beta(noise, prior, observation, index, controls)
            chosen["beta"].append(prior.strength * beta)
        betas = tuple(chosen["beta"])

    def solve_plane(index: int, controls: Controls) -> Result:
        plane, last = Fidelity.of(observation, noise, index), warm.get(index)
        problem = Problem(plane.loss, plane.grid, betas[index], prior.alpha, prior.nonnegative)
        if last is not None and betas[index]:
            problem = replace(problem, x0=last.x0, xi0=last.xi0)
        elif betas[index]:
            problem = replace(problem, x0=noise.start(plane.loss, plane.shape, index))
        with transform_threads(controls.threads, plane.loss.size):
            result = solve(problem, solver, controls.presenting(plane.crop), keep_dual=len(betas) == 1)
        return plane.crop(result)

    return Plan(solve_plane, betas, chosen)
