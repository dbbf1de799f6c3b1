"""The GSOM loop."""

from collections.abc import Iterator
from dataclasses import dataclass, field, fields, replace
from functools import cache
from typing import TYPE_CHECKING, Literal

import numpy as np

from ...core import checks
from ...core.problem import Iterate, Problem
from ...core.solver import Run
from ...core.stopping import StoppingTest
from ...linalg.limits import OutOfTime
from ...operators.dct.frame import AnyFrame
from .options import GSOMOptions
from .schedule import is_swept, schedule
from .steps.base import Steps

if TYPE_CHECKING:
    from .ladder import Findings
    from .weak_hessian_step import FaceNewton


@dataclass(frozen=True, kw_only=True)
class GSOM(GSOMOptions):
    """The enriched second-order method, repaired so that it converges.

    An option that is changed from its default, and can have no effect on the problem, gives a warning.

    Parameters
    ----------
    newton
        Whether each iteration ends with the paper's Newton step on the face, with the weak Hessian. None takes
        it only where ``linear_solver="cg"`` would otherwise have nothing to solve: for first differences.
    minsub
        "auto" solves MinSub by whatever is fastest for the structure of C: sweeps, ADMM or the interior-point method.
        "interior" always takes the last, whose every step factorises the weak Hessian.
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
    minsub: Literal["auto", "interior"] = field(default="auto", repr=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.newton is not None:
            checks.switch(self.newton, "newton")
        checks.choice(self.minsub, "minsub", ("auto", "interior"))

    def __repr__(self) -> str:
        """The record of a tiled run holds this text, so ``minsub`` is in it only where it is set."""
        shown = [each.name for each in fields(self) if each.repr] + ["minsub"] * (self.minsub != "auto")
        return f"{type(self).__name__}({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"

    def _takes_newton(self, problem: Problem) -> bool:
        # A frame's rows outnumber its unknowns so far that the face leaves a Newton step nothing to move.
        if isinstance(problem.C, AnyFrame):
            return False
        return self._needs_newton(problem) if self.newton is None else bool(self.newton)

    def _needs_newton(self, problem: Problem) -> bool:
        """Whether CG was asked for, and would have no system to solve but that of the Newton step."""
        return self.linear_solver == "cg" and self.minsub == "auto" and is_swept(problem)

    def _idle_options(self, problem: Problem) -> Iterator[tuple[tuple[str, ...], str]]:
        if isinstance(problem.C, AnyFrame):
            yield tuple(each.name for each in fields(self)), "under the DCT prior, which only sweeps MinSub"
        if self._is_orthant_wise(problem):
            yield ("projection", "active_set", "newton"), "where C = I, unless linear_solver=cg"
        if not self._takes_newton(problem):
            yield ("active_set",), "without the Newton step, which newton=true adds"
            if self._needs_newton(problem):
                yield ("linear_solver", "blocks", "overlap"), "while sweeps solve MinSub and newton=false"
            else:
                yield ("newton",), "here, where that step is off already"
        yield from super()._idle_options(problem)

    def _is_orthant_wise(self, problem: Problem) -> bool:
        return self.linear_solver == "direct" and self.minsub == "auto" and problem.C.is_identity

    def iterates(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        if self._is_orthant_wise(problem):
            from ..l1 import gsom

            yield from gsom.iterates(problem, run)
            return
        try:
            yield from self._steps(problem, run)
        except OutOfTime:
            if not run.history:
                yield Iterate(problem.start(), np.zeros(problem.C.shape[0]))

    def _findings(self) -> "Findings | None":
        """What earlier runs have found out about C."""
        return None

    def _steps(self, problem: Problem, run: Run) -> Iterator[Iterate]:
        # Made when first needed: sweeps start without SciPy.
        solver = cache(lambda: replace(self._linear_solver(run), expired=lambda: run.controls.expired))
        only_interior, findings = self.minsub == "interior", self._findings()
        for steps in schedule(
            problem, run, solver, projection=self.projection, only_interior=only_interior, findings=findings
        ):
            newton = None
            if self._takes_newton(problem):
                from .weak_hessian_step import FaceNewton

                newton = FaceNewton(problem, solver(), active_set=self.active_set, projection=self.projection)
            while not steps.is_finished:
                # 1, 2: MinSub on a model of the loss. Its ξ marks the face.
                steps.advance()
                # 3, 4: the model's Newton step, projected onto the face and searched.
                iterate = steps.search()
                # 3, 4 again, with the weak Hessian of the loss itself, and the active-set reduction.
                if newton and not (iterate.verdict or run.controls.expired):
                    iterate = _after_newton(newton, steps, iterate)
                if self.linear_solver == "cg":
                    iterate = replace(iterate, cg_steps=solver().new_block_steps())
                # 5: the driver certifies it.
                yield iterate
                del iterate  # or a large ξ would be held while the next is made


def _after_newton(newton: "FaceNewton", steps: Steps, iterate: Iterate) -> Iterate:
    """The new point keeps MinSub's multipliers. A gap falls with the objective, but a residual may rise."""
    if (step := newton.step(steps.marking_the_face(iterate))) is None:
        return iterate
    iterate = replace(iterate, face_size=step.face_size, free_unknowns=step.free_unknowns)
    if step.x is None:
        return iterate
    steps.move_to(step.x)
    moved, test = replace(iterate, x=step.x, evaluation=None), StoppingTest(steps.problem, steps.run.workers)
    return moved if test.kind == "gap" or test(moved).optimality < test(iterate).optimality else iterate
