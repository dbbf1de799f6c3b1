"""`smooth_rates` beside the Besag–York–Mollié model: held-out deviance, simulated errors, coverage and cost."""

import warnings

import numpy as np

import restore
from apps import count_maps
from apps.benchmarks.harness import in_fresh_process, outside_data, table
from apps.bym import BYM
from restore.losses.poisson import half_deviance
from restore.trend.signal import DataWarning

TITLE = "Rates against the Besag–York–Mollié model"
SIMULATIONS = "Smooth", "Borders", "Borders and area noise", "Outbreaks over 8 weeks", "Hot spots"


def deviance(counts, expected):
    seen = ~np.isnan(counts)
    return 2 * half_deviance(counts[seen], expected[seen]).mean()


def halved(counts, seed):
    half = np.random.default_rng(seed).binomial(np.nan_to_num(counts).astype(int), 0.5)
    return np.where(np.isnan(counts), np.nan, half)


def comparison(name, scores):
    ours, theirs = np.transpose(scores)
    spread = f" ± {np.std(ours - theirs, ddof=1) / len(ours) ** 0.5:.3f}" if len(ours) > 1 else ""
    return [
        name,
        len(ours),
        f"{theirs.mean():.3f}",
        f"{ours.mean():.3f}",
        f"{np.mean(ours - theirs):+.3f}{spread}",
    ]


def real_maps(quick):
    maps = [("North Carolina", count_maps.north_carolina, 40)]
    if not quick:
        maps += [("Tokyo", count_maps.tokyo, 10), ("Italy, one week", count_maps.italy, 20)]
        maps += [("US counties", count_maps.united_states, 2)]
    rows = []
    for name, load, splits in maps:
        if (found := load()) is None:
            rows.append([name, *["absent"] * 4])
            continue
        exposure = found.exposure / 2
        for label, covariates in (name, None), (f"{name}, with covariates", found.covariates):
            scores = []
            for seed in range(1 if quick else splits):
                counts = found.counts if found.counts.ndim == 1 else found.counts[:, seed]
                half = halved(counts, seed)
                ours = restore.smooth_rates(half, exposure, found.edges, covariates=covariates).rate
                theirs = BYM(half, exposure, found.edges, covariates).laplace()
                scores.append([deviance(counts - half, rate * exposure) for rate in (ours, theirs)])
            rows.append(comparison(label, scores))
    if not quick and (found := count_maps.italy()):
        scores, exposure = [], found.exposure / 2
        for seed in range(3):
            half = halved(found.counts, seed)
            ours = restore.smooth_rates(half, exposure, found.edges).rate
            theirs = np.column_stack([BYM(week, exposure, found.edges).laplace() for week in half.T])
            scores.append(
                [deviance(found.counts - half, rate * exposure[:, None]) for rate in (ours, theirs)]
            )
        rows.append(comparison("Italy, 20 weeks together; BYM week by week", scores))
    return table(["Map", "Splits", "BYM", "`smooth_rates`", "Difference ± standard error"], rows)


def week_by_week(counts, exposure, edges):
    """BYM's rates and limits, in the shape of the counts."""
    weeks = zip(np.atleast_2d(counts.T), np.atleast_2d(exposure.T), strict=True)
    fits = np.array([BYM(*week, edges).laplace(intervals=True) for week in weeks])
    return [each.T.reshape(counts.shape) for each in fits.swapaxes(0, 1)]


def simulations(quick):
    edges, centres = count_maps.state("13")
    rows = []
    for kind in SIMULATIONS[-1:] if quick else SIMULATIONS:
        errors, covered, widths, hot_covered = [], [], [], []
        for seed in range(1 if quick else 4 if "weeks" in kind else 30):
            random = np.random.default_rng(seed)
            logs, hot = count_maps.simulated_log_rates(kind, centres, random)
            truth, exposure = np.exp(logs), np.full(logs.shape, (5.0, 25.0)[seed % 2])
            counts = random.poisson(truth * exposure).astype(float)
            found = restore.smooth_rates(counts, exposure, edges)
            both = (
                week_by_week(counts, exposure, edges),
                (found.rate, found.lower, found.upper),
            )
            errors.append([deviance(truth * exposure, rate * exposure) for rate, _, _ in both])
            widths.append([np.log(upper / lower).mean() for _, lower, upper in both])
            inside = np.transpose([((lower < truth) & (truth < upper)).ravel() for _, lower, upper in both])
            covered += list(inside)
            hot_covered += list(inside[np.flatnonzero(hot)])
        (theirs, ours), width = np.mean(errors, axis=0), np.mean(widths, axis=0)
        shares = [f"{share:.1%}" for share in np.mean(covered, axis=0)]
        gain = f"{1 - ours / theirs:.0%}"
        rows.append([kind, f"{theirs:.3f}", f"{ours:.3f}", gain, *shares, f"{width[1] / width[0]:.2f}"])
    rows.append(
        ["Inside the hot spots", "", "", "", *(f"{each:.1%}" for each in np.mean(hot_covered, axis=0)), ""]
    )
    header = ["Truth", "Error: BYM", "Ours", "Gain", "Coverage: BYM", "Ours", "Our width ÷ BYM's"]
    return table(header, rows)


def against_mcmc(quick):
    maps = {"North Carolina": count_maps.north_carolina()} | ({} if quick else {"Tokyo": count_maps.tokyo()})
    rows = []
    for name, found in maps.items():
        if found is None:
            rows.append([name, *["absent"] * 5])
            continue
        half, exposure = halved(found.counts, 0), found.exposure / 2
        model = BYM(half, exposure, found.edges)
        fits = model.laplace(intervals=True), model.mcmc(200 if quick else 4000)
        ratios = np.abs(np.log(fits[0][0] / fits[1][0]))
        widths = [np.log(upper / lower).mean() for _, lower, upper in fits]
        scores = [f"{deviance(found.counts - half, rate * exposure):.3f}" for rate, _, _ in fits]
        rows.append(
            [name, *scores, f"{ratios.mean():.1%}", f"{ratios.max():.1%}", f"{widths[0] / widths[1]:.2f}"]
        )
    header = ["Map", "Deviance: Laplace", "MCMC", "Mean difference in a rate", "Largest", "Width ÷ MCMC's"]
    return table(header, rows)


def cost():
    if (folder := outside_data("maps")) is None:
        return "The county data is absent."
    rows = []
    for name, first_day in ("1 week", "2020-07-20"), ("20 weeks", "2020-03-09"):
        out = in_fresh_process(f"""
            import pathlib, time, warnings, restore
            warnings.simplefilter("ignore", UserWarning)
            folder = pathlib.Path({str(folder)!r})
            areas = restore.read_areas(
                folder / "time_series_covid19_confirmed_US.csv", cumulative=True, every="week",
                first_day="{first_day}", last_day="2020-07-26", map=folder / "geojson-counties-fips.json",
                exposure="Population", exposure_table=folder / "time_series_covid19_deaths_US.csv",
            )
            restore.smooth_rates([3, 9, 4], 1, None)  # Loads the compiled code.
            start = time.process_time()
            restore.smooth_rates(areas.values, areas.exposure, areas.graph)
            out.update(seconds=time.process_time() - start, areas=len(areas.values))
        """)
        rows.append(
            [f"{out['areas']:,} counties, {name}", f"{out['seconds']:.1f} s", f"{out['peak'] / 1e9:.2f} GB"]
        )
    return table(["COVID-19 in the US", "CPU time", "Peak memory of the process"], rows)


def run(quick):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        real, simulated, check = real_maps(quick), simulations(quick), against_mcmc(quick)
    return f"""BYM is the field's standard. The peer, `apps/bym.py`, shares no code with the library. It is
fitted by Laplace's approximation, with its two scales optimised.

**Real maps.** The cases are split at random into halves. Each method sees one, and chooses all its
parameters from it. The score is the mean Poisson deviance of the other; lower is better.
`apps/count_maps.py` names the data and the covariates. Each of Italy's splits is of another week.

{real}

**Simulations.** Georgia's 159 counties expect 5 or 25 cases each at the base rate, in 30 simulated maps
of each kind, or 4 over time, where BYM sees one week at a time.
The error is the mean deviance from the true means. Coverage is the share of true rates inside their 95%
intervals, and widths are on the log scale.

The model's constants were chosen on other states, and on other splits of the same real maps.

{simulated}

**The peer against MCMC.** Hamiltonian Monte Carlo samples the same model, its scales included, for 4,000
draws.

{check}

**Cost.** `smooth_rates` with its choice of parameters, without reading the files. Times are CPU seconds
on one thread, so other work on the machine changes them little.

{"" if quick else cost()}"""
