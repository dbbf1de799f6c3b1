"""What a user asked of `denoise` or `deconvolve`, checked, and the choice of who carries it out."""

from dataclasses import dataclass, replace
from typing import Any, Self

from ..core import checks
from ..core.controls import Controls
from ..core.result import Result
from ..core.solver import Solver
from ..solvers.registry import as_solver
from .picture import Picture
from .planes import Plan, restore_planes

NOISES = ("gaussian", "cauchy", "poisson")


@dataclass(frozen=True, eq=False)
class Request:
    picture: Picture
    #: One for each plane, or None to choose them.
    betas: tuple[float, ...] | None
    strength: float
    noise: str
    #: One for each plane, or None to estimate them.
    sigmas: tuple[float, ...] | None
    background: Any
    prior: str
    solver: Solver
    #: What only `deconvolve` sets.
    blur: Any = None
    alpha: float = 0.0
    nonnegative: bool = False

    @classmethod
    def checked(
        cls,
        picture: Picture,
        *,
        beta: object,
        strength: object,
        noise: object,
        sigma: object,
        background: object,
        prior: str,
        method: object,
    ) -> Self:
        """Build from the arguments that both tasks take."""
        strength = checks.number(strength, "strength")
        if beta is not None and strength != 1:
            raise ValueError("strength multiplies the automatic beta, so give either beta or strength")
        betas = None if beta is None else picture.per_plane(beta, "beta")
        if betas is not None and not any(betas):
            picture = replace(
                picture, color=False
            )  # the same problem, without the rounding of a change of basis
        return cls(
            picture=picture,
            betas=betas,
            strength=strength,
            noise=checks.choice(noise, "noise", NOISES),
            sigmas=None if sigma is None else picture.per_plane(sigma, "sigma"),
            background=background,
            prior=prior,
            solver=as_solver(method),
        )

    def plan(self, controls: Controls) -> Plan:
        """Settle every parameter. Each branch imports its own code, so that a run loads only what it uses."""
        if self.prior == "dct":
            from .texture import plan
        elif self.blur is None and self.noise == "gaussian":
            from .gaussian import plan
        else:
            from .inverse import plan
        return plan(self, controls)

    def carry_out(self, controls: Controls) -> Result:
        return restore_planes(self.picture, self.plan(controls), controls)
