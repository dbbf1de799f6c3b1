"""Everything that a reader is shown must run: the README, the manual, the notebooks, the apps and the benchmarks.

These take longer than the tests, so they run only with ``pytest -m examples``.
"""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from apps.benchmarks.harness import outside_data

pytestmark = pytest.mark.examples

PROJECT = Path(__file__).resolve().parents[1]
PAGES = [PROJECT / "README.md", *sorted((PROJECT / "docs").rglob("*.md"))]
APPS = [path for path in sorted((PROJECT / "apps").glob("*.py")) if "__main__" in path.read_text("utf-8")]
BENCHMARKS = [
    path
    for path in sorted((PROJECT / "apps" / "benchmarks").glob("*.py"))
    if "\nTITLE = " in path.read_text("utf-8")
]


def name(path):
    return path.stem


def python(*arguments, folder):
    done = subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, encoding="utf-8")
    assert done.returncode == 0, f"{arguments}\n{done.stdout}\n{done.stderr}"
    return done.stdout


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_page(page, tmp_path):
    """The README's examples start in the project's folder, and the manual's in data/."""
    shutil.copytree(PROJECT / "data", tmp_path / "data")
    folder = tmp_path if page.name == "README.md" else tmp_path / "data"
    for block in blocks(page, "sh"):
        for command in re.findall(
            r"(?:^|&& )(?:\S+/)?restore (.*)", block.replace("\\\n", " "), re.MULTILINE
        ):
            python("-m", "restore", *shlex.split(command, comments=True), folder=folder)
    if code := blocks(page, "python"):
        (tmp_path / "page.py").write_text("\n".join(code), "utf-8")
        python("-W", "error::UserWarning", tmp_path / "page.py", folder=folder)


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-") for text in headings], (
                target
            )


@pytest.mark.parametrize("path", sorted((PROJECT / "examples").glob("*.ipynb")), ids=name)
def test_notebook(path):
    import nbclient
    import nbformat

    notebook = nbformat.read(path, as_version=4)
    nbclient.execute(notebook, cwd=str(path.parent), timeout=300)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    assert not any("Warning" in output.get("text", "") for output in outputs)


@pytest.mark.parametrize("app", APPS, ids=name)
def test_app(app):
    assert re.search(r"\d", python("-m", f"apps.{app.stem}", "--quick", folder=PROJECT))


@pytest.mark.parametrize("benchmark", BENCHMARKS, ids=name)
def test_benchmark(benchmark):
    text = python("-m", "apps.benchmarks", benchmark.stem, "--quick", folder=PROJECT)
    if outside_data("") is None and "| --- |" not in text and text.strip().endswith("absent."):
        pytest.skip("it needs data that the project may not ship")
    assert "| --- |" in text
