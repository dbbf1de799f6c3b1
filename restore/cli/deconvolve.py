"""`restore deconvolve`."""

import contextlib
import enum
import math
from pathlib import Path
from typing import Annotated, Any

import typer

from restore.cli import image_options, options
from restore.cli.report import Reporter
from restore.tasks.models import PRIORS, names

Prior = enum.StrEnum("Prior", names(PRIORS, "deconvolve"))  # type: ignore[misc]


class Boundary(enum.StrEnum):
    unknown = enum.auto()
    periodic = enum.auto()
    reflect = enum.auto()


Psf = Annotated[
    list[str],
    typer.Option(
        "--psf",
        metavar="PSF",
        help="The blur: an image file; gaussian:SIGMA, disk:RADIUS, motion:LENGTH,DEGREES (anticlockwise), "
        "airy:RADIUS or moffat:FWHM,BETA, in pixels; or widefield:na=1.4,wavelength=520,index=1.515, or confocal "
        "likewise. Repeat it to give each channel its own. Or blind, or blind:SIZE, to find a shake or a defocus in "
        "the picture itself.",
    ),
]
PixelSize = Annotated[
    str | None,
    typer.Option(
        "--pixel-size",
        metavar="MICRONS",
        help="One number, or one for each axis, as 0.3,0.1,0.1. Default: the file's.",
    ),
]
PsfPixelSize = Annotated[
    str | None, typer.Option("--psf-pixel-size", metavar="MICRONS", help="The same for the PSF's file.")
]
CenterPsf = Annotated[
    bool, typer.Option("--center-psf", help="Move the core of a measured PSF to its centre.")
]
Repair = Annotated[
    bool | None,
    typer.Option(
        "--repair/--no-repair",
        help="Subtract the PSF's pedestal, resample it, and leave out hot pixels, saturated ones and borders of "
        "zeros. Default: only without --beta.",
    ),
]
SavePsf = Annotated[
    Path | None,
    typer.Option(
        "--save-psf",
        metavar="FILE",
        readable=False,
        help="Also write the PSF that was used, as TIFF, FITS or .npy.",
    ),
]
Alpha = Annotated[
    float | None,
    typer.Option(
        "--alpha",
        metavar="A",
        callback=options.at_least_zero,
        help="Weight of a term that pulls values to zero.",
    ),
]


def deconvolve(
    images: image_options.Inputs,
    psf: Psf,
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
        typer.Option(
            help="tv keeps edges, dct keeps texture too, sparse is for stars and molecules, smooth is for "
            "fluorescence, and auto picks for a picture or a stack."
        ),
    ] = Prior["tv"],
    boundary: Annotated[
        Boundary, typer.Option(help="What lies beyond the image's edges.")
    ] = Boundary.unknown,
    nonnegative: Annotated[bool, typer.Option("--nonnegative", help="Allow no value below zero.")] = False,
    alpha: Alpha = None,
    pixel_size: PixelSize = None,
    psf_pixel_size: PsfPixelSize = None,
    center_psf: CenterPsf = False,
    repair: Repair = None,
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
    save_psf: SavePsf = None,
    json: options.Json = False,
    quiet: options.Quiet = False,
    force: options.Force = False,
    skip_existing: image_options.SkipExisting = False,
) -> None:
    """Remove a known blur, and the noise, from images."""
    from restore.cli.batch import Destination
    from restore.cli.limits import Limits
    from restore.cli.pipeline import Pipeline
    from restore.workflows.frame_optics import FrameOptics
    from restore.workflows.frames import Task
    from restore.workflows.holes import Holes
    from restore.workflows.psf_files import read_psfs

    written = image_options.usual_strength(strength) if strength else None
    arguments = options.solver_arguments(
        beta, written, method, tol=tol, max_iter=max_iter, time_limit=time_limit, threads=threads
    )
    arguments |= options.given(noise=noise.value, sigma=sigma, background=background, prior=prior.value)
    arguments |= options.given(cauchy_a=cauchy_a, gain=gain, offset=offset, read_noise=read_noise)
    arguments |= options.given(boundary=boundary.value, nonnegative=nonnegative, alpha=alpha)
    arguments |= options.given(center_psf=center_psf, repair=repair)
    psfs: list[Any] = [
        one for text in psf for one in ([text] if _is_named_shape(text) else read_psfs(Path(text)))
    ]
    optics = FrameOptics(
        psfs, numbers(pixel_size, "--pixel-size"), numbers(psf_pixel_size, "--psf-pixel-size")
    )
    pipeline = Pipeline(
        Task("deconvolve", arguments, wants_volume=optics.is_3d, for_frame=optics),
        Destination(
            output, plot, dtype and dtype.value, force=force, skip_existing=skip_existing, psf=save_psf
        ),
        Limits.parse(max_pixels, memory),
        Reporter(json=json, quiet=quiet),
        axes,
        scheduler,
        Holes(mask, nodata, fill),
        optics.pixel_size,
        region,
        strength or (),
    )
    raise typer.Exit(
        pipeline.run(images, also_read=[Path(text) for text in psf if not _is_named_shape(text)])
    )


def numbers(text: str | None, flag: str) -> tuple[float, ...] | None:
    """Return the positive numbers in a flag's value, which commas separate."""
    if text is None:
        return None
    with contextlib.suppress(ValueError):
        values = tuple(map(float, text.split(",")))
        if all(0 < value < math.inf for value in values):
            return values
    raise ValueError(f"{flag} takes positive numbers with commas between them, not {text!r}")


def _is_named_shape(psf: str) -> bool:
    """Whether `psf` is for the library to parse. One letter before the colon is a drive of Windows."""
    name = psf.partition(":")[0]
    return len(name) > 1 and name.isalpha() and not Path(psf).exists()
