"""What the benchmarks share: clocks, memory, peers, tables and data."""

import importlib
import json
import math
import os
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import numpy as np

PROJECT = Path(__file__).resolve().parents[2]
ABSENT = "absent"


def best_time(function, repeats=5, budget=10.0):
    """The shortest of up to ``repeats`` calls in seconds, and the last value. Warm ``function`` up first."""
    times = []
    while len(times) < repeats and sum(times) < budget:
        start = time.perf_counter()
        value = function()
        times.append(time.perf_counter() - start)
    return min(times), value


def in_fresh_process(code, python=sys.executable):
    """Run ``code`` alone, and return the dict that it leaves in ``out``, with its peak resident bytes as "peak".

    The code may call ``peak()`` for the figure so far.
    """
    prologue = (
        "import json, pathlib, re, resource\n"
        "def peak():\n"
        "    status = pathlib.Path('/proc/self/status')\n"
        "    if not status.exists():\n"
        "        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss\n"
        "    # On Linux ru_maxrss starts from the parent's size, and VmHWM does not.\n"
        "    return 1024 * int(re.search(r'VmHWM:\\s*(\\d+)', status.read_text())[1])\n"
        "out = {}\n"
    )
    script = prologue + textwrap.dedent(code) + "\nprint('\\n' + json.dumps({**out, 'peak': peak()}))"
    done = subprocess.run([python, "-c", script], cwd=PROJECT, stdout=subprocess.PIPE, text=True, check=True)
    return json.loads(done.stdout.splitlines()[-1])


def peer(name):
    """The module ``name``, or None where it is not installed."""
    try:
        return importlib.import_module(name)
    except ImportError:
        return None


def seconds(value):
    """A time for a table. None is an absent peer, and infinity a target that was not reached."""
    if value is None:
        return ABSENT
    if math.isinf(value):
        return "not reached"
    return f"{1e3 * value:.3g} ms" if value < 0.9995 else f"{value:.3g} s"


def positive_seconds(text):
    """The type of a flag that takes a time limit."""
    if not 0 < float(text) < math.inf:
        raise ValueError(text)
    return float(text)


def times(theirs, ours):
    """How many times as long ``theirs`` took."""
    if theirs is None or math.isinf(theirs) or math.isinf(ours):
        return "–"
    ratio = theirs / ours
    return f"{ratio:.0f}×" if ratio >= 10 else f"{ratio:.2g}×" if ratio < 1 else f"{ratio:.1f}×"


def table(header, rows):
    """A Markdown table."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def picture(figure, name, caption, quick):
    """Save a matplotlib figure for the manual and return its Markdown. A quick run saves nothing."""
    if not quick:
        figure.savefig(PROJECT / "docs" / "images" / f"{name}.png", dpi=100)
    return f"![{caption}](../images/{name}.png)"


def psnr(truth, estimate, peak=1.0):
    return 10 * math.log10(peak**2 / np.mean((np.asarray(estimate) - truth) ** 2))


def outside_data(name):
    """A file or folder of data that the project may not ship, from $RESTORE_DATA or ../shared/data; or None."""
    path = Path(os.environ.get("RESTORE_DATA", PROJECT.parent / "shared" / "data")) / name
    return path if path.exists() else None


def set12():
    """The Set12 images in [0, 1], or an empty list where they are absent."""
    from PIL import Image

    folder = outside_data("set12")
    return (
        [np.asarray(Image.open(path).convert("L")) / 255 for path in sorted(folder.glob("*.png"))]
        if folder
        else []
    )
