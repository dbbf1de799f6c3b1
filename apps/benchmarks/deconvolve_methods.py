"""GSOM beside iPiano and ADMM, and the paper's two experiments on images."""

import numpy as np

from restore.core.problem import Problem
from restore.imaging.psf.shapes import as_psf
from restore.losses.blurred import BlurredDistance
from restore.losses.cauchy import Outliers
from restore.losses.photons import Photons
from restore.operators.blur import Blur
from restore.operators.grid import difference
from restore.solvers import ADMM, IPiano

from .. import cauchy, deconvolution
from .harness import picture, seconds, table

TITLE = "GSOM beside iPiano and ADMM on images"


def problems(side):
    truth, rng = deconvolution.camera(side), np.random.default_rng(0)

    def through(psf, boundary):
        blur = Blur(as_psf(psf, truth.shape), truth.shape, boundary)
        return blur, blur.matvec(blur.pad(truth.ravel())).reshape(truth.shape), difference(blur.scene_shape)

    for psf, boundary in (("gaussian:2", "periodic"), ("motion:11,30", "unknown")):
        blur, mean, grid = through(psf, boundary)
        seen = mean + 0.01 * rng.standard_normal(mean.shape)
        yield f"{psf}, {boundary} border", Problem(BlurredDistance(seen.ravel(), None, blur), grid, 1e-3)
    counts = rng.poisson(30 * mean).astype(float)
    yield "The same blur, 30 photons", Problem(Photons(counts, 0.0, None, blur), grid, 0.07, nonnegative=True)
    seen = mean + 0.01 * rng.standard_cauchy(mean.shape)
    yield "The same blur, Cauchy noise", Problem(Outliers(seen, 0.02**2, None, blur), grid, 5.0)
    seen = truth + 0.02 * rng.standard_cauchy(truth.shape)
    yield "Cauchy noise", Problem(Outliers(seen, 0.08**2), difference(truth.shape), 4.0)


def race(quick):
    rows = []
    for name, problem in problems(24 if quick else 160):
        blurred, curvature = problem.loss.blur is not None, problem.loss.typical_curvature
        solvers = {("GSOM", None): "gsom", ("iPiano", None): "ipiano", ("ADMM", None): "admm"}
        if not quick:
            solvers |= {("iPiano", t): IPiano(inertia=t) for t in ((0.8, 0.95) if blurred else (0.3, 0.7))}
            solvers |= {("ADMM", r): ADMM(rho=r * curvature) for r in ((0.03, 0.3) if blurred else (0.5, 2))}
        results = deconvolution.contest(problem, solvers, 0.1 if quick else 1.2)
        reached = deconvolution.times_to_lowest(results, problem.loss.floor)
        lowest = min(result.objective for result in results.values())
        row = [name]
        for method in ("GSOM", "iPiano", "ADMM"):
            best = min(
                (key for key in solvers if key[0] == method), key=lambda k: (reached[k], results[k].objective)
            )
            above = (results[best].objective - lowest) / (lowest - problem.loss.floor)
            row.append(seconds(reached[best]) if np.isfinite(reached[best]) else f"ends {above:.0e} above")
        rows.append([*row, min(solvers, key=lambda key: (reached[key], results[key].objective))[0]])
    return table(["Problem", "GSOM", "iPiano", "ADMM", "Fastest"], rows)


def run(quick):
    dense, outliers = deconvolution.experiment(quick), cauchy.experiment(quick)
    return "\n\n".join(
        [
            "The time to come within 1e-4 of the lowest objective that any run finds, counted from a perfect fit, on "
            "`camera` at 160² with simulated noise. All start from the same point and use the same FFT, and iPiano "
            "uses GSOM's sweeps and projection. GSOM has its defaults; each baseline has the best of three settings "
            "and 1.2 s. Under Cauchy noise the methods end at different stationary points, about 1e-4 apart, so "
            "another draw of the noise may favour another method.",
            race(quick),
            "The paper's dense 2000×5929 deconvolution with the fused term (`python -m apps.deconvolution`):",
            deconvolution.report(*dense),
            picture(
                deconvolution.figure(*dense), "deconvolution", "The dense problem by GSOM and ADMM", quick
            ),
            "The paper's Cauchy experiment, each to a residual of 1e-6 (`python -m apps.cauchy`):",
            cauchy.report(outliers),
            picture(cauchy.figure(outliers), "cauchy", "GSOM's pictures over a and β", quick),
            "Its Table 4, for one Newton system at 103². The paper counts the largest block's matrix. Its factor "
            "is larger. Block-Jacobi shrinks the largest factor, and not their total.",
            cauchy.storage(quick),
            "Its Figure 4: the first 15 directions of the classic method on that image, assembly included.",
            cauchy.times_report(cauchy.direction_times(quick)),
        ]
    )
