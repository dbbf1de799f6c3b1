"""The GSOM loop."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

from ...core import checks
from ...core.problem import Iterate, Problem
from ...core.solver import Run
from .options import GSOMOptions
from .schedule import schedule
from .steps.base import Steps

if TYPE_CHECKING:
    from .weak_hessian_step import FaceNewton


@dataclass(frozen=True, kw_only=True)
class GSOM(GSOMOptions):
    """The enriched second-order method, repaired so that it converges.

    Parameters
    ----------
    newton
        Whether a Newton step on the face follows the sweeps that solve MinSub for differences. None takes it
        with ``linear_solver="cg"`` only. For any other C, each step of MinSub is a Newton step already.
    projection
        Whether to project onto the face, which makes the flat rows of Cx exactly zero.
    active_set
        Whether the Newton step on the face leaves out the unknowns that need not move on their own.
    linear_solver
        "direct" factorises each system. "cg" runs conjugate gradients with overlapping Block-Jacobi, which
        factorises only blocks, on the task's ``threads``. It is slower, and is meant for ``tol`` down to 1e-6.
    blocks, overlap
        For "cg": the number of blocks, and the rings of neighbours by which each is grown.
    """

    newton: bool | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.newton is not None:
            checks.switch(self.newton, "newton")

    def iterates(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        if self.linear_solver == "direct" and problem.C.is_identity:
            from ..l1 import gsom

            yield from gsom.iterates(problem, run)
            return
        for steps in schedule(problem, run, partial(self._linear_solver, run), projection=self.projection):
            newton = self._face_newton(steps)
            while not steps.is_finished:
                # 1, 2: MinSub on a model of the loss. Its ξ marks the face.
                steps.advance()
                # 3, 4: the model's Newton step, projected onto the face and searched.
                iterate = steps.search()
                # 3, 4 again, with the loss's own Hessian.
                if newton and (x := newton.step(iterate)) is not None:
                    steps.move_to(x)
                    iterate = replace(iterate, x=x, evaluation=None) if problem.has_gap else iterate
                # 5: the driver certifies it.
                yield iterate

    def _face_newton(self, steps: Steps) -> "FaceNewton | None":
        wanted = self.linear_solver == "cg" if self.newton is None else self.newton
        if not wanted or steps.is_second_order:
            return None
        from .weak_hessian_step import FaceNewton

        return FaceNewton(steps.problem, self._linear_solver(steps.run), self.active_set)
