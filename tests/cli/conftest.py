import json
from typing import NamedTuple

import numpy as np
import pytest
from PIL import Image

from restore.cli.app import run


class Run(NamedTuple):
    status: int
    out: str
    errors: list[str]

    @property
    def records(self):
        return [json.loads(line) for line in self.out.splitlines()]


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run a command line in this process, inside a temporary folder."""
    monkeypatch.chdir(tmp_path)

    def command(*words):
        status = run([str(word) for word in words])
        out, errors = capsys.readouterr()
        return Run(status, out, [line for line in errors.splitlines() if not line.startswith("Compiling")])

    return command


@pytest.fixture
def noisy_png(tmp_path):
    """Write a small noisy step under a name, and return its values."""
    rng = np.random.default_rng(0)

    def write(name):
        values = np.rint(np.repeat([[80, 170]], 12, axis=1) + rng.normal(0, 12, (20, 24))).astype("uint8")
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        Image.fromarray(values).save(tmp_path / name, format="PNG")
        return values

    return write
