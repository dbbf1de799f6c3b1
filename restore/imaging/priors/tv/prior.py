"""The total variation prior."""

from dataclasses import dataclass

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

    def plan(self, observation: Observation, noise: Noise, solver: Solver, controls: Controls) -> Plan:
        if self.betas is None or not noise.is_least_squares:
            noise = noise.fit(observation)
        # Each branch imports its own code, so that plain denoising starts without SciPy.
        if isinstance(noise, CameraNoise):
            from . import denoising

            return denoising.plan(self, observation, noise, solver, controls)
        from . import inverse

        return inverse.plan(self, observation, noise, solver, controls)
