"""What programs may rely on. A line of public_surface.txt is never removed or changed; a new name adds its line."""

import contextlib
import dataclasses
import inspect
import io
import itertools
import json
import subprocess
import sys
import typing
from pathlib import Path

import numpy as np
import typer

import restore
from restore.cli.app import application, run
from restore.cli.report import Exit
from restore.core.result import Record, Status
from restore.solvers.registry import METHODS
from restore.tasks.models import NOISES, PRIORS, names

PROMISED = Path(__file__).with_name("public_surface.txt")
MODULES = [
    restore,
    restore.estimators,
    restore.io,
    restore.losses,
    restore.operators,
    restore.plotting,
    restore.solvers,
]


def parameters(name, function):
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        position = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else f"position {place}"
        default = "" if parameter.default is parameter.empty else f"={parameter.default!r}"
        yield f"{name}({parameter.name}{default}) {position}"


def members(kind):
    fields = [field.name for field in dataclasses.fields(kind)]
    return sorted(name for name in {*fields, *dir(kind)} if not name.startswith("_"))


def surface():
    given_not_built = (
        restore.Result,
        restore.Pieces,
        restore.TrendPath,
        restore.io.Image,
        restore.losses.Loss,
        restore.Rates,
        restore.Areas,
    )
    for module in MODULES:
        for short_name in module.__all__:
            name, value = f"{module.__name__}.{short_name}", getattr(module, short_name)
            yield name
            is_warning = isinstance(value, type) and issubclass(value, Warning)
            if callable(value) and value not in given_not_built and not is_warning:
                yield from parameters(name, value)
    yield from (f"restore.Result.{name}" for name in members(restore.Result))
    yield from (f"restore.Result.history[].{name}" for name in (*Record._fields, *Record.__annotations__))
    yield from (
        f"restore.{kind.__name__}.{name}"
        for kind in (restore.Pieces, restore.TrendPath)
        for name in members(kind)
    )
    yield from (f"restore.io.Image.{name}" for name in members(restore.io.Image))
    for kind in restore.Rates, restore.Areas:
        yield from (f"restore.{kind.__name__}.{name}" for name in members(kind))
    yield from (f"status {status}" for status in typing.get_args(Status))
    yield from (f"method {name}" for name in METHODS)
    yield from (f"noise {name}" for name in NOISES)
    yield from (f"prior {name}" for name in PRIORS)
    yield from (f"exit {status.value} {status.name}" for status in Exit)
    for name, command in typer.main.get_command(application()).commands.items():
        yield from (
            f"restore {name} {flag}" for option in command.params for flag in option.opts if flag[0] == "-"
        )


def json_keys(folder):
    np.save(folder / "image.npy", np.eye(8))
    (folder / "table.csv").write_text("value\n0\n10\n")
    (folder / "counts.csv").write_text("year,cases,people\n2020,3,100\n2021,5,100\n")
    for name, *words in [
        ("denoise", "image.npy", "--force"),
        ("denoise", "absent.npy"),
        ("deconvolve", "image.npy", "--force", "--psf", "gaussian:0.5"),
        ("trend", "table.csv", "--force", "--value", "value"),
        ("trend", "absent.csv", "--value", "value"),
        ("rates", "counts.csv", "--force", "--value", "cases", "--time", "year", "--exposure", "people"),
    ]:
        with contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()) as printed:
            run([name, *words, *([] if name == "rates" else ["--beta", "1"]), "--json"])
        yield from (f"restore {name} --json {key}" for key in json.loads(printed.getvalue()))


def chosen_keys(folder):
    """What each task reports of its estimates, on data that has every trait that it can find."""
    rng = np.random.default_rng(0)
    ramp = np.tile(np.linspace(0, 200, 160), (160, 1))
    photograph = (ramp + rng.normal(size=ramp.shape) * (4 + ramp / 8)).clip(0, 200)
    counts = rng.poisson(20, (24, 24))
    for task, options in [("denoise", {}), ("deconvolve", {"psf": "gaussian:0.7"})]:
        for noise, prior in itertools.product(names(NOISES, task), names(PRIORS, task)):
            if (noise, prior) != ("cauchy", "sparse"):
                image = photograph if (task, noise) == ("denoise", "gaussian") else counts
                result = getattr(restore, task)(image, noise=noise, prior=prior, tol=0.1, **options)
                yield from (
                    f"restore.{task}(noise={noise}, prior={prior}).chosen {key}" for key in result.chosen
                )
    tiled = restore.deconvolve(counts, "gaussian:0.7", 1.0, out=folder / "tiles.zarr")
    yield from (f"restore.deconvolve(out=).chosen {key}" for key in tiled.chosen)
    stack = restore.deconvolve(counts.reshape(4, 12, 12), "gaussian:0.7", prior="auto")
    yield from (f"restore.deconvolve(stack, prior=auto).chosen {key}" for key in stack.chosen)
    blind = restore.deconvolve(np.zeros((48, 48)), "blind")
    yield from (f"restore.deconvolve(psf=blind).chosen {key}" for key in blind.chosen)
    for kind, options in [("values", {}), ("counts", {"exposure": np.ones(24)})]:
        result = restore.trend_filter(counts[0], **options)
        yield from (f"restore.trend_filter({kind}).chosen {key}" for key in result.chosen)


def test_the_surface_is_exactly_what_was_promised(tmp_path):
    found = {*surface(), *json_keys(tmp_path), *chosen_keys(tmp_path)}
    promised = set(PROMISED.read_text("utf-8").splitlines())
    assert not promised - found, "these promises are broken"
    assert not found - promised, "these would become promises: make them private, or add them to the list"


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, restore; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "restore" in loaded
    assert not {"numba", "scipy", "pandas", "matplotlib"} & set(loaded)
