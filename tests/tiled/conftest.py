import numpy as np
import pytest


@pytest.fixture
def tiles_of(monkeypatch):
    """Cut even a small image into tiles of about this many pixels, or eight times as many voxels."""

    def choose(pixels):
        monkeypatch.setattr("restore.tiled.tiling.SMALLEST", pixels)
        monkeypatch.setattr("restore.tiled.tiling._FEWEST", 10**9)

    return choose


@pytest.fixture
def steps():
    """A noisy picture of flat parts and a ramp."""

    def make(*shape, seed=0):
        grids = np.meshgrid(*(np.linspace(0, 1, length) for length in shape), indexing="ij")
        clean = (sum((grid - 0.4) ** 2 for grid in grids) < 0.12) * 0.5 + 0.3 * grids[-1] * (grids[0] > 0.6)
        return clean + 0.1 * np.random.default_rng(seed).normal(size=shape)

    return make


@pytest.fixture
def solved_tiles(monkeypatch):
    """The corners of the blocks that are solved, in order."""
    from restore.tiled import rounds

    corners, solve_block = [], rounds.solve_block

    def counting(block, effort):
        solve_block(block, effort)
        corners.append(tuple(part.start for part in block.core))

    monkeypatch.setattr(rounds, "solve_block", counting)
    return corners
