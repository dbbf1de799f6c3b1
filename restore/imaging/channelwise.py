"""Channels with a PSF each. Every one is planned as a picture of its own, so no prior need know of the others."""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from typing import Any, TypeVar

from .planes import Plan

Model = TypeVar("Model")


def for_channel(model: Model, index: int, count: int) -> Model:
    """A noise model or a prior, with only one channel's entry of each field that has one for every channel."""

    def own(value: Any) -> Any:
        if isinstance(value, Mapping):  # as `Plan.chosen`
            return {name: [one[index]] if isinstance(one, list) else one for name, one in value.items()}
        return value[index : index + 1] if isinstance(value, tuple) and len(value) == count else value

    values = {field.name: own(getattr(model, field.name)) for field in fields(model)}  # type: ignore[arg-type]
    return replace(model, **values)  # type: ignore[type-var]


def joined(plans: Sequence[Plan]) -> Plan:
    """One plan of the channels' own. What not every channel chose is not reported."""
    chosen = {
        name: [plan.chosen[name][0] for plan in plans] if isinstance(value, list) else value
        for name, value in plans[0].chosen.items()
        if all(name in plan.chosen for plan in plans)
    }
    return replace(
        plans[0],
        solve=lambda index, controls: plans[index].solve(0, controls),
        betas=[plan.betas[0] for plan in plans],
        chosen=chosen,
    )
