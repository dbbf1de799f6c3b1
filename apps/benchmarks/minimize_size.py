"""How the cost of `minimize` grows with the graph."""

from .harness import in_fresh_process, seconds, table, times

TITLE = "Graphs and general C: size"

SOLVE = """
import time, restore
from apps.meshes import mesh_problem
def solve(size):
    y, C = mesh_problem(size, {order})
    start = time.process_time()
    result = restore.minimize(restore.losses.LeastSquares(y), C, method={method!r}, threads=1)
    out.update(time=time.process_time() - start, gap=result.optimality, iterations=result.n_iter)
solve(1000)
solve({size})
"""


def run(quick):
    rows = []
    for order, smaller, minsub in ((0, 100_000, "auto"), (1, 30_000, "auto"), (1, 30_000, "interior")):
        sizes = [300] if quick else [smaller, 10 * smaller]
        method = f"gsom:minsub={minsub}"
        runs = [in_fresh_process(SOLVE.format(order=order, size=size, method=method)) for size in sizes]
        for size, out in zip(sizes, runs, strict=True):
            growth = "" if out is runs[0] else times(out["time"], runs[0]["time"])
            exactness = [out["iterations"], f"{out['gap']:.0e}"]
            rows.append(
                [
                    order,
                    minsub,
                    f"{size:,}",
                    seconds(out["time"]),
                    growth,
                    *exactness,
                    f"{out['peak'] / 1e9:.2f} GB",
                ]
            )
    return (
        "The triangulations of the next section, to the default `tol` of 1e-8. The memory is the peak of the whole "
        "process, building the triangulation included.\n\n"
        + table(
            ["order", "`minsub`", "nodes", "CPU time", "growth", "iterations", "proven gap", "peak memory"],
            rows,
        )
    )
