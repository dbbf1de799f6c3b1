"""`restore denoise`."""

import enum
from typing import Annotated

import typer

from restore.cli import image_options, options
from restore.cli.report import Reporter
from restore.tasks.models import PRIORS, names

Prior = enum.StrEnum("Prior", names(PRIORS, "denoise"))  # type: ignore[misc]


def denoise(
    images: image_options.Inputs,
    output: image_options.Output = None,
    beta: options.Beta = None,
    strength: image_options.Strengths = None,
    noise: image_options.Noise = image_options.NoiseName["gaussian"],
    sigma: image_options.Sigma = None,
    cauchy_a: image_options.CauchyA = None,
    background: image_options.Background = None,
    gain: image_options.Gain = None,
    offset: image_options.Offset = None,
    read_noise: image_options.ReadNoise = None,
    prior: Annotated[
        Prior,
        typer.Option(help="auto gives the best picture; tv is fastest; dct keeps texture."),
    ] = Prior["tv"],
    mask: image_options.Mask = None,
    nodata: image_options.Nodata = None,
    fill: image_options.Fill = False,
    region: image_options.Region = None,
    axes: image_options.Axes = None,
    dtype: image_options.Dtype = None,
    method: options.Method = None,
    tol: options.Tol = None,
    max_iter: options.MaxIter = None,
    time_limit: options.TimeLimit = None,
    threads: options.Threads = None,
    memory: image_options.Memory = None,
    scheduler: image_options.Scheduler = None,
    max_pixels: image_options.MaxPixels = None,
    plot: options.Plot = None,
    json: options.Json = False,
    quiet: options.Quiet = False,
    force: options.Force = False,
    skip_existing: image_options.SkipExisting = False,
) -> None:
    """Remove the noise from images, and change nothing else."""
    from restore.cli.batch import Destination
    from restore.cli.limits import Limits
    from restore.cli.pipeline import Pipeline
    from restore.workflows.frames import Task
    from restore.workflows.holes import Holes

    written = image_options.usual_strength(strength) if strength else None
    arguments = options.solver_arguments(
        beta, written, method, tol=tol, max_iter=max_iter, time_limit=time_limit, threads=threads
    )
    arguments |= options.given(noise=noise.value, sigma=sigma, background=background, prior=prior.value)
    arguments |= options.given(cauchy_a=cauchy_a, gain=gain, offset=offset, read_noise=read_noise)
    pipeline = Pipeline(
        Task("denoise", arguments),
        Destination(output, plot, dtype and dtype.value, force=force, skip_existing=skip_existing),
        Limits.parse(max_pixels, memory),
        Reporter(json=json, quiet=quiet),
        axes,
        scheduler,
        Holes(mask, nodata, fill),
        region=region,
        strengths=strength or (),
    )
    raise typer.Exit(pipeline.run(images))
