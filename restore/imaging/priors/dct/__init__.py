"""The DCT prior, which keeps texture: a first estimate, the pilot, sets the weights of one convex problem."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ....core.controls import Controls
    from ...planes import Plan
    from ...request import Request


def plan(request: "Request", controls: "Controls") -> "Plan":
    if request.blur is None and request.noise == "gaussian":
        from .denoising import plan
    else:
        from .inverse import plan
    return plan(request, controls)
