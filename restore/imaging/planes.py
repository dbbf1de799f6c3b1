"""Solving the planes of a picture one after another, and reporting them as one run."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import partial
from typing import Any, Self

from ..core.controls import Controls
from ..core.merging import merge
from ..core.result import Result
from ..core.types import Array
from ..core.vectors import compact
from ..core.workers import Workers
from .picture import Picture

#: These keys of `Plan.chosen` hold a sequence for the whole picture, which JSON turns into a list like any other.
_OF_THE_WHOLE = ("stages", "stage_weights")
_FIELDS = {one.name for one in fields(Result)}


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
    #: `Noise.signal_and_deviation` for a plane's index, from a plan that has those at hand.
    signal_and_deviation: Callable[[int], tuple[Array, Array | float, float]] | None = None


def restore_planes(picture: Picture, plan: Plan, controls: Controls) -> Result:
    """Carry out ``plan``. A callback sees the whole picture, with the planes still to come as they were given."""
    solved: list[Array] = []
    so_far: list[Result] = []
    beta, chosen = as_reported(picture, plan.betas, plan.chosen)

    def present(current: Result) -> Result:
        planes = (*solved, current.x)
        if len(planes) < len(picture):
            current = replace(current, status="running")
        whole = current if len(picture) == 1 else merge([*so_far, current], controls.tol)
        whole = replace(whole, message=f"{whole.message} {plan.caveat}".strip(), beta=beta, chosen=chosen)
        return _Unassembled.of(
            whole, partial(_assemble, picture, planes, plan.limits, controls.threads), picture.filled
        )

    for index in range(len(picture)):
        is_last = index == len(picture) - 1
        if so_far and so_far[0].status == "stopped":
            # One iteration each gives the remaining planes an objective and a bound of their own.
            result = plan.solve(index, controls.for_trial(controls.tol, max_iter=1))
        else:
            result = _solve_plane(plan, index, controls.presenting(present), last=is_last)
        if not is_last:
            solved.append(compact(result.x, controls.threads))
            so_far[:] = [result := merge([*so_far, result], controls.tol)]
    if len(picture) > 1:  # It makes room for the whole picture.
        result = replace(result, x=compact(result.x, controls.threads))
    final = present(result)
    return Result(**{name: getattr(final, name) for name in _FIELDS})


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
    return beta, {
        name: tuple(value) if name in _OF_THE_WHOLE else shown(value) for name, value in chosen.items()
    }


def as_planned(picture: Picture, chosen: Mapping[str, Any]) -> dict[str, Any]:
    """The inverse of `as_reported`."""

    def listed(value: Any) -> list[Any]:
        values = [value] if picture.channel_axis is None else list(value)
        if len(values) != len(picture):
            raise ValueError(f"{len(values)} values for {len(picture)} planes")
        return values

    return {name: value if name in _OF_THE_WHOLE else listed(value) for name, value in chosen.items()}


def _assemble(
    picture: Picture, planes: Sequence[Array], limits: tuple[float, float] | None, threads: int
) -> Array:
    with Workers(threads) as workers:
        x = picture.assemble([*planes, *map(picture.plane, range(len(planes), len(picture)))], workers)
    if limits is None:
        return x
    return x.clip(*limits, out=None if picture.channel_axis is None else x)  # in place where x is new


class _Unassembled(Result):
    """A result whose arrays are made when they are first read. Most callbacks never read them."""

    @classmethod
    def of(cls, result: Result, x: Callable[[], Array], filled: Callable[[], Array]) -> Self:
        lazy = object.__new__(cls)
        vars(lazy).update({name: getattr(result, name) for name in _FIELDS - {"x", "filled"}})
        vars(lazy)["_makers"] = {"x": x, "filled": filled}
        return lazy

    def __getattr__(self, name: str) -> Any:
        if name not in ("x", "filled"):
            raise AttributeError(name)
        return vars(self).setdefault(name, self._makers[name]())
