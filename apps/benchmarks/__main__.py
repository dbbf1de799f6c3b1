"""Run the benchmarks: ``python -m apps.benchmarks [NAME ...] [--quick | --write]``."""

import argparse
import importlib
import os
import pkgutil
import platform
import re
from importlib.metadata import version
from pathlib import Path

# Peers are compared on equal threads, and these libraries read their settings once, on import.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS"):
    os.environ[variable] = "1"

HERE = Path(__file__).resolve().parent
FOLDER = HERE.parents[1] / "docs" / "benchmarks"
SECTION = re.compile(r"<!-- (\w+) -->\n(.*?)(?=<!-- \w+ -->|\Z)", re.DOTALL)

#: Each page's file and title, and the first words of the names of its sections.
PAGES = {
    ("denoising", "Denoising"): ("denoise", "texture"),
    ("deconvolution", "Deconvolution"): ("deconvolve",),
    ("graphs", "Graphs, maps and series"): ("graphs",),
    ("files", "Batches and large files"): ("files", "tiles"),
    ("method", "The method, on general problems"): ("minimize",),
    ("l1", "Plain ℓ1 problems"): ("l1",),
}


def hardware():
    cpuinfo = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", cpuinfo.read_text()) if cpuinfo.exists() else None
    return (
        f"Measured on {model[1] if model else platform.processor()} ({os.cpu_count()} cores, {platform.system()}), "
        f"with Python {platform.python_version()}, NumPy {version('numpy')} and numba {version('numba')}.\n"
    )


def benchmark_names():
    modules = (module.name for module in pkgutil.iter_modules([str(HERE)]))
    return [
        name for name in modules if re.search(r"^TITLE = ", (HERE / f"{name}.py").read_text("utf-8"), re.M)
    ]


def write_section(name, text):
    stem, title = next(page for page, subjects in PAGES.items() if name.partition("_")[0] in subjects)
    page = FOLDER / f"{stem}.md"
    sections = dict(SECTION.findall(page.read_text("utf-8"))) if page.exists() else {}
    sections[name] = text
    body = "".join(
        f"<!-- {key} -->\n{sections[key].strip()}\n\n" for key in benchmark_names() if key in sections
    )
    head = (
        f"# Benchmarks: {title}\n\n{hardware()}See [how the figures are measured](../benchmarks.md#method).\n"
    )
    page.write_text(f"{head}\n{body}".rstrip() + "\n", "utf-8")


def main():
    names = benchmark_names()
    parser = argparse.ArgumentParser(prog="python -m apps.benchmarks")
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(names)}; all by default")
    mode = parser.add_mutually_exclusive_group()
    mode.add_argument("--quick", action="store_true", help="small sizes, only to see that everything runs")
    mode.add_argument("--write", action="store_true", help="rewrite the sections in docs/benchmarks/")
    arguments = parser.parse_args()
    if unknown := set(arguments.names) - set(names):
        parser.error(f"no benchmark is named {', '.join(sorted(unknown))}")
    for name in arguments.names or names:
        module = importlib.import_module(f"apps.benchmarks.{name}")
        text = f"## {module.TITLE}\n\n`python -m apps.benchmarks {name}`\n\n{module.run(arguments.quick)}\n"
        print(text, flush=True)
        if arguments.write:
            write_section(name, text)


if __name__ == "__main__":
    main()
