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
            return {
                name: [one[index]] if isinstance(one, list) else one
                for name, one in value.items()
                if not isinstance(one, list) or one[index] is not None
            }
        return value[index : index + 1] if isinstance(value, tuple) and len(value) == count else value

    values = {field.name: own(getattr(model, field.name)) for field in fields(model)}  # type: ignore[arg-type]
    return replace(model, **values)  # type: ignore[type-var]


def joined(plans: Sequence[Plan]) -> Plan:
    """One plan of the channels' own. A channel has None for what only others chose."""
    chosen = {
        name: [plan.chosen.get(name, [None])[0] for plan in plans] if isinstance(value, list) else value
        for one in plans
        for name, value in one.chosen.items()
    }
    return replace(
        plans[0],
        solve=lambda index, controls: plans[index].solve(0, controls),
        betas=[plan.betas[0] for plan in plans],
        chosen=chosen,
    )
