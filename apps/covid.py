"""The COVID-19 experiment of De los Reyes and Merino, "An enriched second-order method for nonconvex composite
sparse optimization problems", section 5.3: GSOM, and the method as printed, beside ADMM on

    ½‖x − y‖² + β‖Δ⁽²⁾x‖₁ + α‖x‖₁,

where y holds each area's cases. The paper does not give its data, so without a table it runs on other real
counts: the sudden infant deaths of North Carolina's counties, in data/.

    python -m apps.covid
    python -m apps.covid cantons.csv --value cases --map cantons.geojson --out figures
"""

import argparse
import warnings
from pathlib import Path

import numpy as np

import restore
from apps.benchmarks.harness import PROJECT, positive_seconds, seconds, table
from restore.plotting.figure import new_figure
from restore.workflows.areas.account import Account
from restore.workflows.areas.area_table import AreaTable
from restore.workflows.areas.inputs import AreaInputs, read_days
from restore.workflows.areas.output import area_shapes

ERRORS = (1e-3, 1e-6, 1e-8)
METHODS = {
    "GSOM": "gsom",
    "GSOM, all parts": "gsom:linear_solver=cg,newton=true,blocks=4",
    "GSOM as printed": "gsom-classic",
    "ADMM": "admm",
}
TIME_LIMIT = 30


def parse():
    parser = argparse.ArgumentParser(
        prog="python -m apps.covid", description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument(
        "table", nargs="?", type=Path, help="it and the next flags are as for `restore trend`"
    )
    for flag in ("--map", "--edges"):
        parser.add_argument(flag, type=Path)
    for flag in ("--value", "--id", "--map-id", "--to"):
        parser.add_argument(flag)
    parser.add_argument("--from", dest="first", metavar="FROM")
    parser.add_argument("--beta", type=float, default=1.0)
    parser.add_argument("--alpha", type=float, default=0.01)
    parser.add_argument("--out", type=Path, help="a folder for the two figures")
    parser.add_argument(
        "--time-limit",
        type=positive_seconds,
        metavar="SECONDS",
        help=f"for each method; {TIME_LIMIT} by default",
    )
    parser.add_argument("--quick", action="store_true", help="give each method one second")
    return parser, parser.parse_args()


def read(arguments):
    if arguments.table is None:
        data = PROJECT / "data"
        return AreaTable(
            AreaInputs(data / "infant_deaths.csv", "deaths_1974_78", map=data / "north_carolina.geojson")
        )
    days = read_days(arguments.first, arguments.to)
    if (days is None) == (arguments.value is None):
        raise ValueError("give either --value, or --from and --to")
    flags = {name: getattr(arguments, name) for name in ("map", "edges", "id", "map_id")}
    return AreaTable(AreaInputs(arguments.table, arguments.value, days, **flags))


def solve(study, arguments, method):
    def run(**limits):
        options = {"order": 1, "alpha": arguments.alpha, "method": method, "threads": 1}
        return restore.trend_filter(study.usable_values, study.network, arguments.beta, **options, **limits)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The table shows each status.
        run(max_iter=2)  # Compiling is not timed.
        return run(tol=1e-10, time_limit=arguments.time_limit or (1 if arguments.quick else TIME_LIMIT))


def errors(result, best):
    """The times of a run, and its best objective's relative error until each."""
    objectives = np.minimum.accumulate([record.objective for record in result.history])
    return np.array([record.elapsed for record in result.history]), (objectives - best) / (best or 1.0)


def draw(study, results, best, folder):
    folder.mkdir(parents=True, exist_ok=True)
    figure = new_figure(figsize=(10, 4))
    by_iteration, by_time = figure.subplots(1, 2, sharey=True)
    for name, result in results.items():
        elapsed, error = errors(result, best)
        by_iteration.loglog(range(1, len(error) + 1), np.maximum(error, 1e-12), label=name)
        by_time.loglog(elapsed, np.maximum(error, 1e-12))
    by_iteration.set(xlabel="iteration", ylabel="relative error of the objective")
    by_time.set(xlabel="seconds")
    by_iteration.legend()
    figure.savefig(folder / "covid_convergence.png", dpi=120)
    graph = study.network if study.map is None else area_shapes(study)
    maps = restore.plotting.plot_trend(
        study.usable_values, results["GSOM"], graph, label=study.sources.value or "cases"
    )
    maps.savefig(folder / "covid_map.png", dpi=150)


def main():
    parser, arguments = parse()
    try:
        study = read(arguments)
        results = {name: solve(study, arguments, method) for name, method in METHODS.items()}
    except (ValueError, OSError) as error:
        parser.error(str(error))
    print("\n".join(f"{label:<8}{text}" for label, text in Account(study).lines()), end="\n\n")
    best = min(result.objective for result in results.values())
    rows = []
    for name, result in results.items():
        elapsed, error = errors(result, best)
        reached = [seconds(elapsed[error <= level].min(initial=np.inf)) for level in ERRORS]
        exactness = f"{result.optimality:.1e} ({result.optimality_kind})"
        rows.append([name, *reached, result.n_iter, f"{result.objective:.10g}", exactness, result.status])
    header = [
        "Method",
        *(f"Time to {level:.0e}" for level in ERRORS),
        "Iterations",
        "Objective",
        "Optimality",
        "Status",
    ]
    print(table(header, rows))
    if arguments.out:
        draw(study, results, best, arguments.out)


if __name__ == "__main__":
    main()
