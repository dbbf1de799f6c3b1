import subprocess
import sys
from importlib.metadata import version

import pytest


def modules_loaded_by(*words):
    code = f"import sys; from restore.cli.app import run; assert run({list(words)}) == 0; print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    return set(done.stdout.splitlines()[-1].split())


def test_help_imports_nothing_heavy():
    assert not modules_loaded_by("--help") & {"numpy", "numba", "scipy", "pandas", "matplotlib"}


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
