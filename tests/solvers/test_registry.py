"""Options inside a method's name."""

import dataclasses

import pytest

from restore import solvers
from restore.solvers.registry import METHODS, as_solver


@pytest.mark.parametrize(
    ("text", "solver"),
    [
        (
            "gsom:linear_solver=cg,newton=true,blocks=4",
            solvers.GSOM(linear_solver="cg", newton=True, blocks=4),
        ),
        (" GSOM: active-set = False, newton=None", solvers.GSOM(active_set=False)),
        ("gsom-classic:gamma=100", solvers.ClassicGSOM(gamma=100)),
        ("admm:rho=1e-2", solvers.ADMM(rho=0.01)),
        ("bas:variant=plain", solvers.BAS(variant="plain")),
    ],
)
def test_a_name_with_options_is_the_object(text, solver):
    assert as_solver(text) == solver


@pytest.mark.parametrize("name", METHODS)
def test_every_option_of_every_method_can_be_written_and_is_listed(name):
    default = as_solver(name)
    options = dataclasses.asdict(default)
    for option, value in options.items():
        assert as_solver(f"{name}:{option}={value}") == default
    with pytest.raises(ValueError, match=f"no option 'speed'.*{', '.join(options) or 'has no options'}"):
        as_solver(f"{name}:speed=9")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("gsom:newton", "newton needs a value"),
        ("gsom:blocks=2,blocks=3", "blocks is given twice"),
        ("gsom:blocks=2.5", "blocks must be a whole number"),
        ("gsom:newton=yes", "newton must be True or False"),
        ("gsom-classic:gamma=nan", "gamma must be a finite number"),
        ("gsom:", "the options are projection"),
        ("gsomm:blocks=2", "method must be one of 'gsom'"),
    ],
)
def test_a_bad_option_is_refused_with_its_cause(text, cause):
    with pytest.raises(ValueError, match=cause):
        as_solver(text)
