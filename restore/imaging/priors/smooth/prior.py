"""The smooth prior."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar

from ....core.controls import Controls
from ....core.result import Result
from ....core.solver import Solver
from ....core.types import Array
from ....losses.observed import Observed
from ....losses.roughness import RoughScene
from ...noise.base import Noise
from ...observation import Observation
from ...planes import Plan
from ..base import Prior
from .descent import minimise
from .weight import Expectation, choose_weight


@dataclass(frozen=True)
class SmoothPrior(Prior):
    """β Σₐ Σ np.diff(√x, axis=a)² / spacing[a]², over x ≥ 0."""

    name = "smooth"
    allows_color = False
    tolerances = (3e-2, 3e-2)
    is_compact = True
    bytes_per_pixel = 200
    expected: ClassVar[Expectation] = Expectation(0.3)  # The choice hardly depends on where it starts.

    def plan(self, observation: Observation, noise: Noise, solver: Solver, controls: Controls) -> Plan:
        if not noise.is_least_squares:
            noise = noise.fit(observation)
        observation, chosen = observation.compact(), noise.report() | self.report()
        betas, starts = self.betas, {}
        if betas is None:
            chosen["beta"] = []
            for index in range(len(observation.picture)):
                loss = self._loss(observation, noise, index)
                given = noise.sigmas[index] ** 2 if noise.sigmas and noise.is_least_squares else None
                starts[index] = choose_weight(loss, given, self.expected, controls)
                chosen["beta"].append(self.strength * loss.beta)
            betas = tuple(chosen["beta"])

        def solve_plane(index: int, controls: Controls) -> Result:
            loss = self._loss(observation, noise, index)
            loss.beta = betas[index]
            start = self.prepare(loss, starts.pop(index, None), controls)
            return replace(minimise(loss, start, solver, controls), beta=loss.beta)

        return Plan(solve_plane, betas, chosen)

    def _loss(self, observation: Observation, noise: Noise, index: int) -> RoughScene:
        data = noise.loss(observation, index)
        assert isinstance(data, Observed)
        loss = self.rough_scene(data, observation.picture.spacing, index)
        loss.alpha = self.alpha
        return loss

    def rough_scene(self, data: Observed, spacing: tuple[float, ...], index: int) -> RoughScene:
        return RoughScene(data, spacing)

    def report(self) -> dict[str, Any]:
        return {}

    def prepare(self, loss: RoughScene, start: Array | None, controls: Controls) -> Array | None:
        """Change the ``loss`` before its last solve, and return where that starts."""
        return start
