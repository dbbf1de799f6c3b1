"""The one loop that runs every solver, so that all are timed, tested and stopped on equal terms."""

import math
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from .controls import Controls
from .problem import Iterate, Problem
from .result import Record, Result, Status, describe
from .solver import Run, Solver
from .stopping import Certificate, StoppingTest
from .types import EPSILON
from .vectors import compact, widened
from .workers import Workers


def solve(problem: Problem, solver: Solver, controls: Controls, *, keep_dual: bool = True) -> Result:
    """Run ``solver`` until the stopping test passes or a limit is reached. The result's ``x`` is flat.

    It does not warn: the task does, once, through `Controls.deliver`.
    """
    solver.check(problem)
    with Workers(controls.threads) as workers:
        progress = _Progress(StoppingTest(problem, workers), Run(controls, workers), keep_dual)
        status = _drive(solver, problem, progress)
    # The solver's working arrays are gone by now, which leaves room for the result's.
    return progress.result(status)


def _drive(solver: Solver, problem: Problem, progress: "_Progress") -> Status:
    controls, history = progress.run.controls, progress.run.history
    for iterate in solver.iterates(problem, progress.run):
        converged = progress.record(iterate)
        if controls.progress is not None:
            controls.progress("iterating", len(history), 0)
        stop_asked = controls.callback is not None and controls.callback(
            _detached(progress.result("converged" if converged else "running"))
        )
        if converged:
            return "converged"
        if iterate.verdict:
            return iterate.verdict
        if stop_asked:
            return "stopped"
        if len(history) >= (controls.max_iter or solver.iteration_limit):
            return "max_iter"
        if controls.expired:
            return "time_limit"
        if len(history) - progress.last_improved >= solver.patience:
            break
        del iterate  # or a large ξ would be held while the next is made
    return "time_limit" if controls.expired else "stalled"


def _detached(partial: Result) -> Result:
    """A result that shares no array with the run, so that a callback may change it."""
    return replace(partial, x=partial.x.copy(), dual=copy(partial.dual), beta=copy(partial.beta))


@dataclass
class _Progress:
    """The history of a run, and its best point."""

    test: StoppingTest
    run: Run
    keep_dual: bool
    best: tuple[Iterate, Certificate] | None = None
    counts: tuple[int | None, int | None] = (None, None)
    lowest_optimality: float = math.inf
    last_improved: int = 0

    def record(self, iterate: Iterate) -> bool:
        """Test ``iterate``, and say whether it has converged."""
        certificate = self.test(iterate)
        controls, history = self.run.controls, self.run.history
        record = Record(len(history) + 1, controls.elapsed, certificate.objective, certificate.optimality)
        history.append(
            record.with_parts(
                face_size=iterate.face_size, free_unknowns=iterate.free_unknowns, cg_steps=iterate.cg_steps
            )
        )
        self.counts = iterate.n_gradients, iterate.n_hessian_products
        converged = iterate.verdict != "unbounded" and certificate.meets(controls.tol)
        if converged or self._beats_best(certificate):
            # A point that may be bettered waits in as little room as it can.
            kept = iterate if self.keep_dual else replace(iterate, xi=np.empty(0), evaluation=None)
            self.best = kept if converged else replace(kept, x=compact(kept.x, controls.threads)), certificate
            self.last_improved = len(history)
        if certificate.optimality < self.lowest_optimality:
            self.lowest_optimality = certificate.optimality
            self.last_improved = len(history)
        return converged

    def _beats_best(self, certificate: Certificate) -> bool:
        if self.best is None or not math.isfinite(self.best[1].objective):
            return True
        best = self.best[1]
        if abs(certificate.objective - best.objective) <= 16 * EPSILON * abs(best.objective):
            return certificate.optimality < best.optimality
        return certificate.objective < best.objective

    def result(self, status: Status) -> Result:
        assert self.best is not None, "a solver yields at least one iterate"
        (iterate, certificate), controls = self.best, self.run.controls
        problem = self.test.problem
        # A run that ends where it began must not hand the user's own array back as the answer.
        x = iterate.x if iterate.x.flags.owndata and iterate.x.flags.writeable else iterate.x.copy()
        x = widened(x, controls.threads)
        return Result(
            x=x.copy() if x is problem.x0 else x,
            filled=np.zeros(x.size, dtype=bool),
            dual=widened(iterate.xi, controls.threads) if self.keep_dual else None,
            beta=problem.beta,
            objective=certificate.objective,
            optimality=certificate.optimality,
            optimality_kind=self.test.kind,
            status=status,
            message=describe(status, certificate.optimality, self.test.kind, controls.tol),
            n_iter=len(self.run.history),
            elapsed=controls.elapsed,
            history=tuple(self.run.history),
            n_gradients=self.counts[0],
            n_hessian_products=self.counts[1],
        )
