"""What needs no window."""

import ast
import re
from pathlib import Path

import numpy as np
import tifffile

from restore.io.images.formats import READ_ONLY
from restore.napari import reader

FOLDER = Path(reader.__file__).parent


def test_it_uses_only_public_names():
    promised = set((Path(__file__).parents[1] / "public_surface.txt").read_text("utf-8").splitlines())
    for path in FOLDER.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom):
                assert node.level == 1 or (not node.level and not node.module.startswith("restore")), path
            elif isinstance(node, ast.Attribute) and (name := ast.unparse(node)).startswith("restore."):
                assert name in promised | {"restore.__version__"}
            elif isinstance(node, ast.Attribute):
                assert node.attr != "_header", path


def test_the_reader_is_offered_for_every_instruments_format():
    patterns = set(re.findall(r'"\*(\.[\w.]+)"', (FOLDER / "napari.yaml").read_text("utf-8")))
    assert {suffix for known in READ_ONLY for suffix in known.suffixes} <= patterns


def test_planes_of_colour_go_last_and_nodata_becomes_nan(tmp_path):
    values = np.arange(1, 91, dtype="uint8").reshape(3, 5, 6)
    values[:, 0, 0] = 0
    tifffile.imwrite(tmp_path / "a.tif", values, photometric="rgb", extratags=[(42113, "s", 0, "0")])
    ((data, options, _),) = reader.read(str(tmp_path / "a.tif"))
    assert (options["rgb"], options["axis_labels"]) == (True, ["y", "x"])
    np.testing.assert_array_equal(data, np.moveaxis(np.where(values, values, np.nan), 0, -1))
