"""The flags that steer the solver reach it, in every command."""

from pathlib import Path

import numpy as np
import pytest

COMMANDS = {
    "denoise": ["denoise", "a.npy", "--beta", 2],
    "deconvolve": ["deconvolve", "a.npy", "--beta", 0.1, "--psf", "gaussian:1"],
    "trend": ["trend", "a.csv", "--beta", 2, "--value", "value"],
}


@pytest.fixture(params=COMMANDS)
def command(cli, request):
    values = np.random.default_rng(0).normal(np.arange(24) // 8 * 5, 1, (24, 24))
    np.save("a.npy", values)
    np.savetxt("a.csv", values[0], header="value", comments="")
    return lambda *flags: cli(*COMMANDS[request.param], "--json", "--force", *flags)


@pytest.mark.parametrize(("flag", "value"), [("--max-iter", 1), ("--time-limit", 0)])
def test_a_limit_ends_the_run_and_its_best_point_is_written(command, flag, value):
    ran = command(flag, value, "--tol", 1e-12)
    (record,) = ran.records
    assert (ran.status, record["status"], record["n_iter"]) == (3, flag[2:].replace("-", "_"), 1)
    assert Path(record["output"]).exists()


def test_an_option_of_the_method_reaches_the_solver(command):
    runs = [command("--method", f"gsom-classic:gamma={gamma}", "--max-iter", 3) for gamma in (0, 5)]
    assert runs[0].records[0]["objective"] != runs[1].records[0]["objective"]


def test_an_unknown_option_lists_the_known_ones(command):
    ran = command("--method", "gsom:block=4")
    (error,) = ran.errors
    assert ran.status == 2
    assert "no option 'block'" in error and "linear_solver, blocks, overlap" in error


def test_cauchy_a_is_the_a_of_the_loss(cli):
    np.save("a.npy", [[0.0, 1.0]])
    # A penalty this strong joins the two pixels, each at a distance of ½ from its value.
    ran = cli("denoise", "a.npy", "--noise", "cauchy", "--cauchy-a", 7, "--beta", 9, "--json")
    assert ran.records[0]["objective"] == pytest.approx(2 * np.log(7.25))
    ran = cli("deconvolve", "a.npy", "--psf", "disk:0.5", "--cauchy-a", 7, "--force")
    assert ran.status == 2 and "--cauchy-a needs --noise cauchy" in ran.errors[0]
