"""The cache of compiled kernels saves time, and can never fail a run. This relies on names inside numba."""

import runpy
import subprocess
import sys

import pytest

SOURCE = "from restore.core.jit import kernel\n@kernel()\ndef scaled(x):\n    return {} * x\n"


@pytest.fixture
def fresh_kernel(tmp_path, monkeypatch):
    """Return the kernel as a new process would get it."""
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "scaling.py").write_text(SOURCE.format(2))
    return lambda: runpy.run_module("scaling", run_name="restore")["scaled"]


@pytest.mark.parametrize(("pattern", "kept"), [("*.nbc", 100), ("*.nbc", 0), ("*.nbi", 0), ("*.nbi", 40)])
def test_a_damaged_cache_is_compiled_anew(fresh_kernel, tmp_path, pattern, kept):
    fresh_kernel()(1)
    (file,) = tmp_path.rglob(pattern)
    file.write_bytes(file.read_bytes()[:kept])
    assert fresh_kernel()(21) == 42
    mended = fresh_kernel()
    assert (mended(21), len(mended.stats.cache_hits)) == (42, 1)


def test_a_full_disk_costs_only_the_cache(fresh_kernel, tmp_path, size_limit):
    fresh_kernel()(1)
    (tmp_path / "scaling.py").write_text(SOURCE.format(100))  # As after an upgrade.
    with size_limit(3000):  # The index fits, and the code does not.
        assert fresh_kernel()(2) == 200
    assert fresh_kernel()(2) == 200


def test_a_cached_kernel_runs_without_the_compiler(tmp_path):
    (tmp_path / "filling.py").write_text(SOURCE.format("numpy.ones(3)") + "import numpy\n")
    script = "import sys, filling; print(filling.scaled(2).sum(), 'numba.np.linalg' in sys.modules)"
    printed = [
        subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True).split() for _ in "12"
    ]
    assert printed == [["6.0", "True"], ["6.0", "False"]]
