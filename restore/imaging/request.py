"""What a user asked of `denoise` or `deconvolve`, as objects."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

from ..core.controls import Controls
from ..core.result import Result
from ..core.solver import Solver
from ..core.types import Array
from .channelwise import for_channel, joined
from .noise.base import Calibration, Noise
from .observation import Observation
from .picture import Picture
from .planes import Plan, restore_planes
from .priors.base import Prior


@dataclass(frozen=True, eq=False)
class Request:
    observation: Observation
    noise: Noise
    prior: Prior
    solver: Solver
    #: The `Plan.chosen` of an earlier run, to take over.
    reused: Mapping[str, Any] | None = None

    @property
    def picture(self) -> Picture:
        return self.observation.picture

    def observing(self, **changes: Any) -> Self:
        """The same request, with other fields in its observation."""
        return replace(self, observation=replace(self.observation, **changes))

    def adopting(self, chosen: Mapping[str, Any]) -> Self:
        """The request for a part of a picture, which takes over the `Plan.chosen` of the whole."""
        return replace(self, noise=self.noise.adopt(chosen), prior=self.prior.adopt(chosen), reused=None)

    def wanted(self, channels: Array) -> Array:
        """The part of an array like ``picture.channels`` that the result covers."""
        return channels

    def plan(self, controls: Controls) -> Plan:
        """Settle every parameter that was not given."""
        if self.reused is not None:
            return replace(self.adopting(self.reused).plan(controls), chosen=self.reused)
        if self.observation.optics is not None and self.observation.optics.channels:
            return joined([self._channel(index).plan(controls) for index in range(len(self.picture))])
        noise = self.prior.noise_model(self.observation, self.noise).calibrated(self.observation)
        observation, units = noise.converted(self.observation)
        plan = self.prior.plan(observation, noise, self.solver, controls)
        return plan if units is None else _in_units(plan, units)

    def _channel(self, index: int) -> Self:
        observation, count = self.observation.channel(index), len(self.picture)
        self.noise.check(observation)
        noise, prior = for_channel(self.noise, index, count), for_channel(self.prior, index, count)
        return replace(self, observation=observation, noise=noise, prior=prior)

    def run(self, controls: Controls) -> Result:
        return restore_planes(self.picture, self.plan(controls), controls)


def _in_units(plan: Plan, units: Calibration) -> Plan:
    def solve(index: int, controls: Controls) -> Result:
        def converted(result: Result) -> Result:
            return replace(result, x=units.scale[index] * result.x + units.offset[index])

        return converted(plan.solve(index, controls.presenting(converted)))

    return replace(plan, solve=solve)
