"""The package away from its checkout, and in other people's processes."""

import ast
import os
import re
import shutil
import subprocess
import sys
import textwrap
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import typer

import restore

PROJECT = Path(__file__).resolve().parents[1]

JOBS = """
import networkx as nx, numpy as np, restore

def jobs(_=None):
    y = np.random.default_rng(0).standard_normal((400, 400))
    graph = nx.random_geometric_graph(6000, 0.025, seed=0)  # large enough for the threaded factorisation
    return [
        restore.denoise(y, 0.5, threads=2).objective,
        restore.deconvolve(y[:32, :32], "gaussian:1", 0.1, threads=2).objective,
        restore.minimize(restore.losses.LeastSquares(y.ravel()[:6000]), restore.operators.trend(graph, 1), 0.01,
                         tol=1e-3, threads=2).objective,
    ]
"""


def run(*command, **options):
    done = subprocess.run(
        list(map(str, command)), capture_output=True, encoding="utf-8", timeout=600, **options
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_several_threads_at_once():
    namespace = {}
    exec(JOBS, namespace)
    alone = namespace["jobs"]()
    with ThreadPoolExecutor(3) as pool:
        np.testing.assert_allclose(list(pool.map(namespace["jobs"], range(3))), [alone] * 3, rtol=1e-6)


@pytest.mark.parametrize("start", ["fork", "spawn"] if sys.platform == "linux" else ["spawn"])
def test_workers_of_a_parent_that_has_already_solved(start, tmp_path):
    (tmp_path / "main.py").write_text(
        JOBS
        + textwrap.dedent(f"""
            if __name__ == "__main__":
                import multiprocessing
                parent = jobs()
                with multiprocessing.get_context("{start}").Pool(1) as pool:
                    np.testing.assert_allclose(pool.apply_async(jobs).get(240), parent, rtol=1e-6)
        """)
    )
    run(sys.executable, tmp_path / "main.py")


def test_runs_where_no_folder_can_hold_the_compiled_kernels(tmp_path):
    """Root ignores permissions, so a file stands wherever a folder would have to be made."""
    shutil.copytree(PROJECT / "restore", tmp_path / "restore", ignore=shutil.ignore_patterns("__pycache__"))
    for package in list((tmp_path / "restore").rglob("__init__.py")):
        package.with_name("__pycache__").touch()
    (home := tmp_path / "home").touch()
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("NUMBA", "XDG"))}
    code = "import restore; print(restore.__file__, *restore.denoise([0, 10], 1).x)"
    output = run(sys.executable, "-c", code, cwd=tmp_path, env={**environment, "HOME": str(home)})
    assert output.split() == [str(tmp_path / "restore" / "__init__.py"), "1.0", "9.0"]
    assert not list(tmp_path.rglob("*.nbi"))


@pytest.mark.examples
@pytest.mark.parametrize("source", ["wheel", "sdist", "git"])
def test_installed_outside_the_checkout(source, tmp_path):
    if source == "git":
        requirement = f"git+{PROJECT.as_uri()}"
    else:
        run(sys.executable, "-m", "hatchling", "build", "-t", source, "-d", tmp_path / "dist", cwd=PROJECT)
        (requirement,) = (tmp_path / "dist").iterdir()
    site = tmp_path / "site"
    run(
        sys.executable,
        "-m",
        "pip",
        "install",
        "--no-deps",
        "--no-build-isolation",
        "--target",
        site,
        requirement,
    )
    assert (site / "restore" / "py.typed").exists()

    options = {"cwd": tmp_path, "env": {**os.environ, "PYTHONPATH": str(site)}}
    assert str(site) in run(sys.executable, "-c", "import restore; print(restore.__file__)", **options)
    restore.io.write_image(
        tmp_path / "in.png", np.random.default_rng(0).integers(90, 110, (32, 32), dtype=np.uint8)
    )
    (tmp_path / "in.csv").write_text("value\n0\n10\n")
    command = site / "bin" / "restore"
    assert run(command, "--version", **options).startswith("restore ")
    run(command, "denoise", "in.png", "--beta", "100", "-o", "flat.png", **options)
    run(command, "deconvolve", "flat.png", "--psf", "gaussian:1", "--beta", "1", "-o", "sharp.png", **options)
    run(command, "trend", "in.csv", "--value", "value", "--order", "0", "--beta", "1", **options)
    assert np.unique(restore.io.read_image(tmp_path / "sharp.png").data).tolist() in ([99], [100])
    rows = (tmp_path / "in_restored.csv").read_text("utf-8-sig").splitlines()[1:]
    assert [float(row.split(",")[1]) for row in rows] == pytest.approx([1, 9])


def strings_outside_the_command():
    """Yield each file's syntax tree, and its strings other than docstrings."""
    package = Path(restore.__file__).parent
    for path in set(package.rglob("*.py")) - set((package / "cli").rglob("*.py")):
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        constants = (node for node in nodes if isinstance(node, ast.Constant) and node not in docstrings)
        yield path, nodes, [node.value for node in constants if isinstance(node.value, str)]


def test_only_the_command_names_its_flags():
    from restore.cli.app import application
    from restore.cli.report import flag, with_flags
    from restore.core.text import option

    commands = typer.main.get_command(application()).commands.values()
    flags = {name for command in commands for parameter in command.params for name in parameter.opts}
    for path, nodes, texts in strings_outside_the_command():
        assert not [text for text in texts if re.search(r"(?<![\w-])(--[a-z]{2}|-o\b)", text)], path
        calls = [
            node for node in nodes if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "option"
        ]
        named = {flag(call.args[0].value) for call in calls if isinstance(call.args[0], ast.Constant)}
        assert named <= flags, path
    message = f"{option('force', True)}, {option('noise', 'cauchy')}, {option('max_pixels')} or {option('order', 0)}"
    assert with_flags(message) == "--force, --noise cauchy, --max-pixels or --order 0"


@pytest.mark.parametrize(
    ("private", "home"),
    [
        ("zarr.core", "stores.py"),
        ("_multifile", "tiff_decoders.py"),
        ("typer.core", "parsing.py"),
        ("numba.core", "jit.py"),
    ],
)
def test_a_library_s_insides_are_used_in_one_place(private, home):
    sources = Path(restore.__file__).parent.rglob("*.py")
    assert [path.name for path in sources if private in path.read_text("utf-8")] == [home]
