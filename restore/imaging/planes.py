"""Solving the planes of a picture one after another, and reporting them as one run."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ..core.controls import Controls
from ..core.result import Record, Result, Status, describe
from .picture import Picture


@dataclass(frozen=True)
class Plan:
    """How to restore a picture once its parameters are settled."""

    #: Solves the plane with this index. The result's ``x`` has the plane's size, and its ``beta`` is one number.
    solve: Callable[[int, Controls], Result]
    betas: Sequence[float]
    #: What was estimated from the data. A list holds one value for each plane.
    chosen: Mapping[str, Any] = field(default_factory=dict)
    #: Said after the result's message, where the proof is about less than the user might think.
    caveat: str = ""
    #: The picture is held between these. Data that were moved beyond black or white could take it outside.
    limits: tuple[float, float] | None = None


def restore_planes(picture: Picture, plan: Plan, controls: Controls) -> Result:
    """Carry out ``plan``. A callback sees the whole picture, with the planes still to come as they were given."""
    done: list[Result] = []

    def present(current: Result) -> Result:
        return _present(picture, plan, [*done, current], controls)

    for index in range(len(picture)):
        if any(result.status == "stopped" for result in done):
            # One iteration each gives the remaining planes an objective and a bound of their own.
            done.append(plan.solve(index, controls.for_trial(controls.tol, max_iter=1)))
        else:
            done.append(
                _solve_plane(plan, index, controls.presenting(present), last=index == len(picture) - 1)
            )
    return _present(picture, plan, done, controls)


def _solve_plane(plan: Plan, index: int, controls: Controls, *, last: bool) -> Result:
    """Solve one plane. A request to stop counts even if it comes just as the plane converges."""
    callback, stop_asked = controls.callback, False
    if callback is None or last:
        return plan.solve(index, controls)

    def remember(result: Result) -> bool:
        nonlocal stop_asked
        stop_asked = bool(callback(result))
        return stop_asked

    result = plan.solve(index, replace(controls, callback=remember))
    return replace(result, status="stopped") if stop_asked else result


def as_reported(
    picture: Picture, betas: Sequence[float], chosen: Mapping[str, Any]
) -> tuple[Any, dict[str, Any]]:
    """A result's ``beta`` and ``chosen``: a tuple where there are channels, and otherwise one number."""

    def shown(value: Any) -> Any:
        if not isinstance(value, list):
            return value
        return value[0] if picture.channel_axis is None else tuple(value)

    beta = shown(list(betas)) if "beta" in chosen or len(set(betas)) > 1 else betas[0]
    return beta, {name: shown(value) for name, value in chosen.items()}


def _present(picture: Picture, plan: Plan, results: Sequence[Result], controls: Controls) -> Result:
    beta, chosen = as_reported(picture, plan.betas, plan.chosen)
    planes = [result.x for result in results] + [picture.plane(i) for i in range(len(results), len(picture))]
    result = results[0] if len(picture) == 1 else _as_one_run(results, len(results) == len(picture), controls)
    x = picture.assemble(planes)
    if plan.limits is not None:  # in place where x is new, and not the solver's own array
        x = x.clip(*plan.limits, out=None if picture.channel_axis is None else x)
    return replace(
        result,
        x=x,
        filled=picture.filled(),
        message=f"{result.message} {plan.caveat}".strip(),
        beta=beta,
        chosen=chosen,
    )


def _as_one_run(results: Sequence[Result], complete: bool, controls: Controls) -> Result:
    """Objectives add up, and the worst relative gap bounds that of the sum."""
    unfinished = [result.status for result in results if not result.converged]
    status: Status = unfinished[0] if unfinished else "converged"
    if not complete or "running" in unfinished:
        status = "running"
    optimality = max(result.optimality for result in results)
    kind = "gap" if all(result.optimality_kind == "gap" for result in results) else "residual"
    history = _in_lockstep([result.history for result in results])
    return replace(
        results[-1],
        dual=None,
        objective=sum(result.objective for result in results),
        optimality=optimality,
        optimality_kind=kind,  # type: ignore[arg-type]
        status=status,
        message=describe(status, optimality, kind, controls.tol),
        n_iter=len(history),
        history=history,
        n_gradients=_total([result.n_gradients for result in results]),
        n_hessian_products=_total([result.n_hessian_products for result in results]),
    )


def _total(counts: Sequence[int | None]) -> int | None:
    return None if None in counts else sum(count or 0 for count in counts)


def _in_lockstep(histories: Sequence[Sequence[Record]]) -> tuple[Record, ...]:
    """The history that the planes would have had, had each taken its iterations in turn with the others."""
    earlier_ends = sum(history[-1].elapsed for history in histories[:-1])
    merged = []
    for n_iter in range(1, max(map(len, histories)) + 1):
        records = [history[min(n_iter, len(history)) - 1] for history in histories]
        elapsed = sum(record.elapsed for record in records) - earlier_ends
        objective = sum(record.objective for record in records)
        merged.append(Record(n_iter, elapsed, objective, max(record.optimality for record in records)))
    return tuple(merged)
