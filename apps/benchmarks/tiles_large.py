"""Images larger than memory: peak memory, time against the in-memory solve, and two workers against one."""

import math
import shutil
import tempfile
from pathlib import Path

import numpy as np

from .harness import ABSENT, in_fresh_process, peer, seconds, table

TITLE = "Images larger than memory"

_CAP = "2GB"
#: Near the β that would be chosen, for a plane and for a volume.
_BETA = {2: 0.08, 3: 0.05}

_WARM_UP = """
import time, numpy as np, psutil, restore, zarr
image = zarr.open_array({source!r}, mode="r")
restore.denoise(image[(slice(24),) * image.ndim], {beta})
"""
_IN_MEMORY = """
values = image[...]
start = time.perf_counter()
restore.denoise(values, {beta}, threads={threads})
out["seconds"] = time.perf_counter() - start
"""
_COMMAND = """
import contextlib, io
from restore.cli.app import run

words = ["denoise", {source!r}, "-o", {output!r}, "--beta", "{beta}", "--memory", {cap!r}, "--json"]
def traffic():
    counts = getattr(psutil.Process(), "io_counters", lambda: None)()  # only Linux counts cached reads
    return np.array([getattr(counts, name, np.nan) for name in ("read_chars", "write_chars")], float)

before, start = traffic(), time.perf_counter()
with contextlib.redirect_stdout(io.StringIO()) as said:
    run([*words, "--threads", "{threads}"])
out["seconds"] = time.perf_counter() - start
out |= json.loads(said.getvalue())
out["read"], out["written"] = traffic() - before
"""
_CLUSTER = """
from distributed import Client, LocalCluster

local = {{"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {{"dashboard_address": "127.0.0.1:0"}}}}
with LocalCluster(n_workers={workers}, threads_per_worker=1, **local) as cluster, Client(cluster) as client:
    speck = image[(slice(24),) * image.ndim]
    client.run(lambda: __import__("restore.tiled.run").denoise(speck, {beta}).n_iter)
    start = time.perf_counter()
    restore.denoise(image, {beta}, out={output!r})
    out["seconds"] = time.perf_counter() - start
"""


def simulate(path, shape):
    """scikit-image's camera, mirrored to fill the shape and drifting from slice to slice, with noise of 0.1."""
    import skimage.data
    import zarr

    camera = np.pad(skimage.data.camera() / np.float32(255), ((0, 512), (0, 512)), "symmetric")
    chunks = (512, 512) if len(shape) == 2 else (64, 64, 64)
    array = zarr.create_array(
        path,
        shape=shape,
        chunks=chunks,
        dtype="float32",
        compressors=None,
        dimension_names="zyx"[-len(shape) :],
    )
    rng = np.random.default_rng(0)
    for start in range(0, shape[0], chunks[0]):
        first = np.arange(start, min(start + chunks[0], shape[0]))
        rows = first if len(shape) == 2 else first[:, None] // 2 + np.arange(shape[1])
        clean = camera[rows % 1024].take(np.arange(shape[-1]) % 1024, axis=-1)
        array[start : start + chunks[0]] = clean + np.float32(0.1) * rng.standard_normal(
            clean.shape, np.float32
        )


def measure(folder, shape, *scripts):
    """Run each (code, settings) in a process of its own, on a simulated image of this shape."""
    source, output = folder / "noisy.zarr", folder / "restored.zarr"
    simulate(source, shape)
    for code, settings in scripts:
        names = {"source": str(source), "output": str(output), "beta": _BETA[len(shape)], "cap": _CAP}
        yield in_fresh_process((_WARM_UP + code).format(**names, **settings))
        shutil.rmtree(output, ignore_errors=True)
    shutil.rmtree(source)


def case(folder, shape, smaller):
    threads, pixels = {"threads": 2}, math.prod(shape)
    (tiled,) = measure(folder, shape, (_COMMAND, threads))
    (whole,) = measure(folder, smaller, (_IN_MEMORY, threads))
    ours, theirs = 1e9 * tiled["seconds"] / pixels, 1e9 * whole["seconds"] / math.prod(smaller)
    return (
        [
            " × ".join(map(str, shape)),
            seconds(tiled["seconds"]),
            f"{tiled['peak'] / 1e9:.2f} GB",
            f"{tiled['n_iter']}, to {tiled['optimality']:.1e}",
            f"{ours:.0f} ns",
            f"{theirs:.0f} ns on {' × '.join(map(str, smaller))}",
            f"{ours / theirs:.2f}",
            f"{tiled['read'] / pixels:.0f} + {tiled['written'] / pixels:.0f}",
        ],
        tiled["seconds"] / pixels,
        (tiled["read"] + tiled["written"]) / pixels,
    )


def scaling(folder):
    shape = (8192, 8192)
    one, two = (
        run["seconds"] for run in measure(folder, shape, *((_CLUSTER, {"workers": n}) for n in (1, 2)))
    )
    return f"""On a `distributed` cluster of single-threaded worker processes, {shape[0]} × {shape[1]} pixels took
{seconds(one)} with one worker and {seconds(two)} with two: **{one / two:.2f}×** as fast."""


def run(quick):
    if peer("distributed") is None or peer("zarr") is None:
        return f"Dask and Zarr are {ABSENT}."
    shapes = [((16384, 16384), (4096, 4096)), ((256, 1024, 1024), (64, 512, 512))]
    with tempfile.TemporaryDirectory() as name:
        cases = [case(Path(name), *pair) for pair in ([[(24, 48, 48)] * 2] if quick else shapes)]
        on_cluster = "" if quick else scaling(Path(name))
    header = [
        "Image",
        "Time",
        "Peak memory",
        "Rounds",
        "For each pixel",
        "In memory",
        "Ratio",
        "Bytes read + written a pixel",
    ]
    (_, cost, traffic), voxels = cases[-1], 1e12 / 2
    return f"""Simulated float32 images in uncompressed Zarr, denoised at the default tolerance by
`restore denoise --memory {_CAP} --threads 2` with β = {_BETA[2]}, or {_BETA[3]} for the volume. The time includes
reading and writing. The in-memory solve has the same threads and a part of the same image, since the whole would not
fit, and it reads and writes nothing.

{table(header, [row for row, *_ in cases])}

{on_cluster}

At the volume's costs, 1 TB of 16-bit voxels would take about **{2 * cost * voxels / 3600:,.0f} core-hours** and move
**{traffic * voxels / 1e12:,.0f} TB** to and from the shared store. That is an extrapolation, and has not been run."""
