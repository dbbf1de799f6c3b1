"""Nikon ND2, through the package nd2."""

from typing import Any, BinaryIO

import numpy as np

from restore.io.images.extras import require
from restore.io.images.header import Entry
from restore.io.images.scenes import Channel, scene_entries

nd2 = require("nd2", "ND2", "microscopy")


def read(stream: BinaryIO) -> list[Entry]:
    def load() -> np.ndarray:
        with nd2.ND2File(stream.name) as file:
            values = file.asarray()
            is_blue_first = "S" in file.sizes and not file.is_legacy
            return np.array(values[..., ::-1] if is_blue_first else values)  # A copy, since it may be mapped.

    with nd2.ND2File(stream.name) as file:
        described = getattr(file.metadata, "channels", None) or []
        steps = {"T": _time_step(file.experiment)}
        if described:
            volume = described[0].volume
            said = zip("XYZ", volume.axesCalibration, volume.axesCalibrated, strict=True)
            steps |= {letter: step for letter, step, is_known in said if is_known}
        channels = [
            Channel(
                one.channel.name,
                one.channel.emissionLambdaNm,
                one.channel.excitationLambdaNm,
                one.microscope.objectiveNumericalAperture,
                one.microscope.immersionRefractiveIndex,
            )
            for one in described
        ]
        return scene_entries("Scene", dict(file.sizes), np.dtype(file.dtype), load, steps, channels)


def _time_step(loops: list[Any]) -> float:
    """Return the seconds between frames, or zero if they are unknown or change."""
    phases = [loop.parameters for loop in loops if loop.type == "TimeLoop"]
    phases += [phase for loop in loops if loop.type == "NETimeLoop" for phase in loop.parameters.periods]
    return (phases[0].periodDiff.avg or phases[0].periodMs) / 1000 if len(phases) == 1 else 0.0
