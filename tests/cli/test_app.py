import os
import subprocess
import sys
from importlib.metadata import version

import pytest
import typer

from restore.cli.parsing import StrictCommand, UsageError


def modules_loaded_by(*words):
    code = f"import sys; from restore.cli.app import run; assert run({list(words)}) == 0; print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    return set(done.stdout.splitlines()[-1].split())


def test_help_imports_nothing_heavy():
    assert not modules_loaded_by("--help") & {"numpy", "numba", "scipy", "pandas", "matplotlib"}


def test_only_the_command_that_is_named_is_loaded():
    commands = {f"restore.cli.{name}" for name in ("denoise", "deconvolve", "psf", "trend", "rates")}
    assert not modules_loaded_by("--help") & commands
    assert modules_loaded_by("trend", "--help") & commands == {"restore.cli.trend"}


def test_a_png_imports_no_other_format(tmp_path, noisy_png):
    noisy_png("a.png")
    unused = {"PIL", "tifffile", "astropy", "pandas", "matplotlib", "rich.progress", "psutil"}
    assert not modules_loaded_by("denoise", str(tmp_path / "a.png")) & unused


def test_python_m_restore_gives_the_version():
    done = subprocess.run([sys.executable, "-m", "restore", "--version"], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (0, f"restore {version('restore-gsom')}\n")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("denoise", "IMAGE"),
        ("sharpen a.png", "sharpen"),
        ("denoise gone.png", "gone.png: No such file"),
        ("denoise a.png --beta -1", "--beta"),
        ("denoise a.png --beta nan", "--beta"),
        ("denoise a.png --beta 1 --strength 2", "not both"),
        ("denoise a.png --force --skip-existing", "not both"),
        ("denoise a.png --tol 0", "--tol"),
        ("denoise a.png --threads 0", "--threads"),
        ("denoise a.png --noise pink", "pink"),
        ("denoise a.png --method magic", "magic"),
        ("denoise a.png --axes ZYX", "has 2"),
        ("denoise a.png --memory 4", "with its unit"),
        ("denoise a.png -o a.gif", "a.gif"),
        ("denoise a.png -o no/b.png", "does not exist"),
        ("denoise a.png -o b.png --dtype float32", "cannot hold float32"),
        ("denoise a.png --plot p.txt", "--plot"),
        ("denoise a.png --plot a.png --force", "input"),
        ("denoise a.png --plot a_restored.png", "name of its own"),
        ("denoise a.png -o -", "not -"),
        ("denoise a.png -o --force", "not --force"),
        ("denoise a.png --beta 1 --beta=2", "--beta is given 2 times"),
        ("denoise a.png -o b.png --output c.png", "--output is given 2 times"),
        ("deconvolve a.png --psf disk:1 --psf disk:2", "there are 2 PSFs"),
        ("trend a.png --value v --order 1 --order 2", "--order is given 2 times"),
        ("deconvolve a.png", "--psf"),
        ("deconvolve a.png --psf gone.png", "gone.png"),
    ],
)
def test_bad_usage_gets_one_line_and_writes_nothing(cli, noisy_png, tmp_path, line, cause):
    noisy_png("a.png")
    run = cli(*line.split())
    assert (run.status, run.out, len(run.errors)) == (2, "", 1)
    assert cause in run.errors[0]
    assert [path.name for path in tmp_path.iterdir()] == ["a.png"]


def test_what_we_use_of_the_parser_under_typer():
    app = typer.Typer(add_completion=False)

    @app.command(cls=StrictCommand)
    def command(value: list[str] = [], once: str = "", force: bool = False):  # noqa: B006
        return value

    assert app("--value a --value b --force --force".split(), standalone_mode=False) == ["a", "b"]  # noqa: SIM905
    for line in ("--once a --once b", "--unknown", "--once"):
        with pytest.raises(UsageError) as caught:
            app(line.split(), standalone_mode=False)
        assert line.split()[0] in caught.value.format_message()
    assert UsageError.__name__ == "UsageError"


def test_a_batch_outlives_the_reader_of_its_output(tmp_path, noisy_png):
    for name in "abc":
        noisy_png(f"{name}.png")
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "restore", "denoise", str(tmp_path), "--beta", "1"]
    done = subprocess.run(command, stdout=writer, stderr=writer)
    os.close(writer)
    assert (done.returncode, len(list(tmp_path.glob("*_restored.png")))) == (0, 3)
