import numpy as np
import pytest


@pytest.fixture
def scene():
    """A square, a disc and a thin bar on a level background."""
    scene, (rows, columns) = np.full((64, 64), 200.0), np.indices((64, 64))
    scene[8:28, 8:28], scene[np.hypot(rows - 44, columns - 44) < 11], scene[50:52, 4:28] = 1000, 700, 800
    return scene
