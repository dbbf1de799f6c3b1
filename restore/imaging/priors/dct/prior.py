"""The DCT prior."""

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
class DCTPrior(Prior):
    """β Σ wᵢ|(Dx)ᵢ|, where D holds the DCT of every patch, and the weights w are small where the pilot has detail."""

    name = "dct"
    tolerances = (3e-2, 3e-2)
    # In a plane it also matches patches, which carries it further than TV.
    reach = (64, 12)
    bytes_per_pixel = 500

    #: For photon counts, each plane's mean. It is the unit of the weights, so all tiles must share it.
    mean_counts: tuple[float, ...] | None = None

    def plan(self, observation: Observation, noise: Noise, solver: Solver, controls: Controls) -> Plan:
        if isinstance(noise, CameraNoise):
            from . import denoising

            return denoising.plan(self, observation, noise.fit(observation), solver, controls)
        from . import inverse

        return inverse.plan(self, self.mean_counts, observation, noise, solver, controls)

    def adopt(self, chosen: Mapping[str, Any]) -> Self:
        return replace(super().adopt(chosen), mean_counts=tuple(chosen.get("mean_count", ())) or None)
