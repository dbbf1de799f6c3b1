"""Time to equal accuracy beside pyproximal, and the time and memory of large pictures."""

import contextlib
import math
import time
import warnings

import numpy as np

import restore

from .harness import in_fresh_process, peer, seconds, table, times

TITLE = "Deconvolution: speed and memory"

BETA, OPTIMUM = 1e-3, 4.5196042
ERRORS = (1e-3, 1e-6)
#: pyproximal's τ. The best for 1e-6 is near 10, and a shorter one does better to 1e-3.
STEPS = (2.5, 5, 10, 15)


def reference_problem(side=256):
    """`camera` in block means, blurred by a Gaussian of σ = 2 on the torus, with 1% noise. Returns y and the PSF."""
    from skimage.data import camera

    scene = (camera() / 255).reshape(side, 512 // side, side, 512 // side).mean(axis=(1, 3))
    bell = np.exp(-((np.arange(side) - side // 2) ** 2) / 8)
    psf = np.outer(bell, bell) / bell.sum() ** 2
    seen = np.fft.irfft2(np.fft.rfft2(scene) * np.fft.rfft2(np.fft.ifftshift(psf)))
    return seen + 0.01 * np.random.default_rng(0).standard_normal(seen.shape), psf


def first_times(trace, goals):
    """The time at which a trace of (seconds, objective) first reaches each goal."""
    return [next((at for at, objective in trace if objective <= goal), math.inf) for goal in goals]


def our_trace(seen, psf, method, goal, limit):
    """The solver's own stopping tests are timed too."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", restore.ConvergenceWarning)
        options = {"boundary": "periodic", "method": method, "tol": 0, "threads": 1, "time_limit": limit}
        result = restore.deconvolve(
            seen, psf, BETA, callback=lambda result: result.objective <= goal, **options
        )
    return [(record.elapsed, record.objective) for record in result.history]


class _Reached(Exception):
    pass


def primal_dual_trace(seen, psf, tau, goal, limit):
    """pyproximal's `PrimalDual` with an exact FFT step for the data. Scoring it is not timed."""
    import pylops
    import pyproximal
    import scipy.fft

    transfer = scipy.fft.rfft2(np.fft.ifftshift(psf))
    back, power = tau * transfer.conj() * scipy.fft.rfft2(seen), 1 + tau * np.abs(transfer) ** 2

    class Data(pyproximal.ProxOperator):
        def __call__(self, x):
            return (
                0.5
                * ((scipy.fft.irfft2(transfer * scipy.fft.rfft2(x.reshape(seen.shape))) - seen) ** 2).sum()
            )

        def prox(self, x, tau):
            return scipy.fft.irfft2((scipy.fft.rfft2(x.reshape(seen.shape)) + back) / power).ravel()

    data, penalty = Data(None, False), pyproximal.L1(sigma=BETA)
    differences = pylops.Gradient(seen.shape, kind="forward", edge=False)
    trace, steps, origin = [], 0, time.perf_counter()

    def score(x):
        nonlocal steps, origin
        steps += 1
        if steps % 20 == 0:
            paused = time.perf_counter()
            trace.append((paused - origin, data(x) + penalty(differences @ x)))
            if trace[-1][1] <= goal or trace[-1][0] > limit:
                raise _Reached
            origin += time.perf_counter() - paused

    with contextlib.suppress(_Reached):
        pyproximal.optimization.primaldual.PrimalDual(
            data, penalty, differences, seen.ravel(), tau, 1 / (8 * tau), niter=10**6, callback=score
        )
    return trace


def race(quick):
    seen, psf = reference_problem(32 if quick else 256)
    optimum = (
        restore.deconvolve(seen, psf, BETA, boundary="periodic", tol=1e-5).objective if quick else OPTIMUM
    )
    goals, limit = [optimum * (1 + error) for error in ERRORS], 0.2 if quick else 25
    found = {}
    for name, method, repeats in (("GSOM", "gsom", 3), ("ADMM", "admm", 1), ("iPiano", "ipiano", 1)):
        our_trace(seen, psf, method, math.inf, limit)
        runs = [first_times(our_trace(seen, psf, method, goals[-1], limit), goals) for _ in range(repeats)]
        found[f"restore, {name}"] = np.min(runs, axis=0)
    runs = [[None, None]]
    if peer("pyproximal"):
        runs = [first_times(primal_dual_trace(seen, psf, tau, goals[-1], limit), goals) for tau in STEPS]
    found["pyproximal `PrimalDual`, best τ"] = runs[0] if len(runs) == 1 else np.min(runs, axis=0)
    ours = found["restore, GSOM"]
    rows = [[name, *map(seconds, row), times(row[-1], ours[-1])] for name, row in found.items()]
    return table(["Solver", *(f"To {error:.0e}" for error in ERRORS), "Over GSOM's"], rows)


def large_row(name, shape, psf):
    out = in_fresh_process(f"""
        import time, numpy as np, scipy.ndimage, skimage.data, restore
        shape, camera = {shape}, skimage.data.camera() / 255
        if len(shape) == 2:
            scene = np.pad(camera, (0, 1536), "symmetric")[: shape[0], : shape[1]]
        else:
            scene = np.stack([camera[z : z + shape[1], 128 : 128 + shape[2]] for z in range(shape[0])])
        seen = scipy.ndimage.gaussian_filter(scene, {psf}) + np.random.default_rng(0).normal(0, 0.01, shape)
        restore.deconvolve(seen[..., :24, :24], "gaussian:1")
        result = restore.deconvolve(seen, "gaussian:{psf}")
        out = {{"seconds": result.elapsed, "status": result.status}}
    """)
    return [name, f"gaussian:{psf}", seconds(out["seconds"]), f"{out['peak'] / 1e9:.2f} GB", out["status"]]


def run(quick):
    sizes = (
        [("64²", (64, 64), 1.5)]
        if quick
        else [("2048²", (2048, 2048), 1.5), ("64×256×256", (64, 256, 256), 1.5)]
    )
    return (
        "`camera` at 256², a periodic Gaussian blur of σ = 2, 1% noise and β = 0.001: the time to a relative error of "
        f"the objective, whose optimum is {OPTIMUM}. pyproximal gets an exact FFT step for the data.\n\n"
        f"{race(quick)}\n\n"
        "The default call on a large picture with 1% noise, choosing β included, on all cores. The memory is the "
        "peak of the whole process.\n\n"
        + table(["Size", "PSF", "Time", "Memory", "Status"], [large_row(*size) for size in sizes])
    )
