"""What `Result.chosen` says of the noise, in words."""

import math
from collections.abc import Mapping
from typing import Any

#: The keys of `Result.chosen` that `describe_noise` puts into words.
DESCRIBED = ("noise_correlation", "noise_brightness", "noise_profile", "clipped_at", "jpeg_step")


def describe_noise(chosen: Mapping[str, Any]) -> str:
    """Each trait is given for the plane where it is strongest."""
    traits = []
    if "noise_correlation" in chosen:
        least, most = (f"{pick(_numbers(chosen['noise_correlation'])):.2f}" for pick in (min, max))
        span = most if least == most else f"{least} to {most}"
        traits.append(f"correlated ({span} between neighbours)" if float(most) else "white")
    if "noise_profile" in chosen:
        profiles = zip(_rows(chosen["noise_profile"]), _rows(chosen["noise_brightness"]), strict=True)
        shares, levels = max(profiles, key=lambda profile: max(profile[0]) / min(profile[0]))
        traits.append(
            f"{max(shares) / min(shares):.1f} times as strong at brightness {levels[shares.index(max(shares))]:.4g} "
            f"as at {levels[shares.index(min(shares))]:.4g}"
        )
    if "clipped_at" in chosen:
        limits = sorted({limit for limit in _numbers(chosen["clipped_at"]) if math.isfinite(limit)})
        traits.append("clipped at " + " and ".join(f"{limit:g}" for limit in limits))
    if "jpeg_step" in chosen:
        traits.append(f"JPEG-compressed, in steps of about {max(_numbers(chosen['jpeg_step'])):.2g}")
    return "; ".join(traits)


def _rows(value: Any) -> list[list[float]]:
    """The innermost sequences among the values of planes, or of a file's frames, some of which have none."""
    if not isinstance(value, list | tuple):
        return []
    return [row for item in value for row in _rows(item)] or [[item for item in value if item is not None]]


def _numbers(value: Any) -> list[float]:
    if isinstance(value, list | tuple):
        return [number for item in value for number in _numbers(item)]
    return [] if value is None else [value]
