"""Reporting independent problems as one run: the planes of a picture, its bands or tiles, the frames of a file."""

import math
from collections.abc import Sequence
from dataclasses import replace

from .result import Record, Result, Status, describe, remarks

#: The whole ends as its worst part does. A stop or a time limit comes first, since it cuts the later parts short.
_SEVERITY: dict[Status, int] = {"converged": 0, "time_limit": 2, "stopped": 3, "running": 4}


def merge(results: Sequence[Result], tol: float) -> Result:
    """The account of the sum of the problems, which were solved in turn. It has no ``x``: the caller joins those.

    Objectives and counts of work add up. The worst relative gap bounds that of the sum, and it is a proof only if
    every part has one. The iterations are those of the longest part.
    """
    worst = max(results, key=lambda result: (_SEVERITY.get(result.status, 1), result.optimality))
    optimality = max(result.optimality for result in results)
    kind = next(
        (one.optimality_kind for one in results if one.optimality_kind != "gap"), worst.optimality_kind
    )
    return replace(
        worst,
        x=None,
        filled=None,
        dual=None,
        objective=math.fsum(result.objective for result in results),
        optimality=optimality,
        optimality_kind=kind,
        message=f"{describe(worst.status, optimality, kind, tol)} {remarks(worst.message)}".strip(),
        n_iter=max(result.n_iter for result in results),
        elapsed=results[-1].elapsed,
        history=_in_lockstep([result.history for result in results if result.history]),
        n_gradients=_total([result.n_gradients for result in results]),
        n_hessian_products=_total([result.n_hessian_products for result in results]),
    )


def _total(counts: Sequence[int | None]) -> int | None:
    return None if None in counts else sum(count or 0 for count in counts)


def _in_lockstep(histories: Sequence[Sequence[Record]]) -> tuple[Record, ...]:
    """The history that the parts would have had, had each taken its iterations in turn with the others."""
    earlier_ends = sum(history[-1].elapsed for history in histories[:-1])
    merged = []
    for n_iter in range(1, max(map(len, histories), default=0) + 1):
        records = [history[min(n_iter, len(history)) - 1] for history in histories]
        elapsed = sum(record.elapsed for record in records) - earlier_ends
        objective = sum(record.objective for record in records)
        # A part that has ended keeps its face, but solves no more systems.
        working = [history[n_iter - 1] for history in histories if n_iter <= len(history)]
        merged.append(
            Record(n_iter, elapsed, objective, max(record.optimality for record in records)).with_parts(
                face_size=_where_counted([record.face_size for record in records]),
                free_unknowns=_where_counted([record.free_unknowns for record in working]),
                cg_steps=_where_counted([record.cg_steps for record in working]),
            )
        )
    return tuple(merged)


def _where_counted(counts: Sequence[int | None]) -> int | None:
    known = [count for count in counts if count is not None]
    return sum(known) if known else None
