"""The total variation prior."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from ....core.controls import Controls
from ....core.solver import Solver
from ...noise.base import Noise
from ...noise.camera import CameraNoise
from ...observation import Observation
from ...planes import Plan
from ..base import Prior


@dataclass(frozen=True)
class TVPrior(Prior):
    """β Σₐ Σ |np.diff(x, axis=a)| / spacing[a]."""

    name = "tv"
    keeps_texture = False

    #: Whether ``betas`` were chosen on a larger picture, of which this is a tile.
    is_adopted: bool = False

    def adopt(self, chosen: Mapping[str, Any]) -> Self:
        return replace(super().adopt(chosen), is_adopted="beta" in chosen)

    def plan(self, observation: Observation, noise: Noise, solver: Solver, controls: Controls) -> Plan:
        if self.betas is None or not noise.is_least_squares:
            noise = noise.fit(observation)
        # Each branch imports its own code, so that plain denoising starts without SciPy.
        if isinstance(noise, CameraNoise):
            from . import denoising

            return denoising.plan(self, observation, noise, solver, controls)
        from . import inverse

        # A given β states the problem, with its whole scene.
        if (self.betas is None or self.is_adopted) and observation.has_wide_scene:
            observation = observation.compact()
        return inverse.plan(self, observation, noise, solver, controls)
