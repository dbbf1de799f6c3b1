"""A method's best setting, found with the clean picture in hand."""

import time
from typing import NamedTuple

import numpy as np

from .harness import psnr


class Output(NamedTuple):
    x: np.ndarray
    cpu_seconds: float


def timed(method, *arguments):
    began = time.process_time()
    return Output(method(*arguments), time.process_time() - began)


def at_its_best(method, clean, start):
    """The `Output` of ``method(setting)`` with the highest PSNR, for a setting near ``start``.

    A method that stops early has bumps in its PSNR, and a search that only went uphill would rest on one and
    understate it. So this scans from 0.4 to 4 times ``start``, and then finely around the best.
    """
    outputs = []

    def score(setting):
        outputs.append(timed(method, float(setting)))
        return -psnr(clean, outputs[-1].x)

    best_scanned = min(start * 1.25 ** np.arange(-4, 7), key=score)
    for setting in best_scanned * 1.03 ** np.arange(-7, 8):
        score(setting)
    return max(outputs, key=lambda output: psnr(clean, output.x))
