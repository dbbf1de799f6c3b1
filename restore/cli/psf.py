"""`restore psf`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from restore.cli import image_options, options
from restore.cli.deconvolve import numbers
from restore.cli.report import Reporter, plain_warnings


def psf(
    image: Annotated[
        Path, typer.Argument(metavar="IMAGE", readable=False, help="A picture or a stack of beads or stars.")
    ],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            readable=False,
            help="A TIFF, FITS or .npy file. Default: <name>_psf.tif beside the input.",
        ),
    ] = None,
    size: Annotated[
        str | None,
        typer.Option(
            "--size",
            metavar="PIXELS",
            help="The PSF's length, or one for each axis. Default: eight times its width.",
        ),
    ] = None,
    axes: image_options.Axes = None,
    json: options.Json = False,
    quiet: options.Quiet = False,
    force: options.Force = False,
) -> None:
    """Measure a PSF, as the mean of the isolated beads or stars in a picture."""
    from restore.io.atomic import check_writable, real_path
    from restore.io.images.axes import describe_shape
    from restore.io.images.formats import split_name
    from restore.workflows.psf_files import check_psf_format, measure_channels, read_stack, write_psf

    output = output or image.with_name(f"{split_name(image)[0]}_psf.tif")
    check_psf_format(output)
    if real_path(output) == real_path(image):
        raise ValueError(f"writing {output} would replace an input")
    check_writable(output, force=force)
    with plain_warnings(image) as warned:
        beads = read_stack(image, axes)
        measured = measure_channels(beads, numbers(size, "--size"))
        write_psf(output, [one.psf for one in measured], beads)

    lines, microns = [("Read", f"{image}: {describe_shape(beads.data.shape)} ({beads.axes})")], []
    for one in measured:
        widths = f"{' x '.join(f'{width:.2f}' for width in one.widths)} pixels"
        if beads.pixel_size is not None:
            microns.append([width * step for width, step in zip(one.widths, beads.pixel_size, strict=True)])
            widths += f", or {' x '.join(f'{width:.3g}' for width in microns[-1])} µm"
        lines += [("Used", f"{one.used} of {one.found} beads or stars"), ("FWHM", widths)]
    found: dict[str, list[Any]] = {
        "used": [one.used for one in measured],
        "found": [one.found for one in measured],
        "fwhm": [one.widths for one in measured],
        "fwhm_microns": [*microns] or [None] * len(measured),
    }
    record = {name: values if len(values) > 1 else values[0] for name, values in found.items()}
    Reporter(json=json, quiet=quiet).summary(
        [*lines, ("Wrote", str(output))], {"input": image, "output": output, **record, "warnings": warned}
    )
