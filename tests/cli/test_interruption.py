"""Ctrl-C, a kill or a full disk leaves the old file."""

import contextlib
import os
import signal
import subprocess
import sys

import numpy as np
import pytest

import restore

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")


def test_ctrl_c_writes_nothing_for_that_file(cli, noisy_png, tmp_path, monkeypatch):
    def interrupted(*_, **__):
        raise KeyboardInterrupt

    noisy_png("a.png")
    monkeypatch.setattr(restore, "denoise", interrupted)
    assert cli("denoise", "a.png") == (130, "", ["error: interrupted"])
    assert [path.name for path in tmp_path.iterdir()] == ["a.png"]


def test_ctrl_c_on_a_terminal_ends_the_bar_and_writes_nothing(tmp_path):
    import pty

    np.save(tmp_path / "a.npy", np.random.default_rng(0).normal(size=(4000, 16, 16)))
    screen, terminal = pty.openpty()
    command = [sys.executable, "-m", "restore", "denoise", "a.npy", "--beta", "1"]
    with subprocess.Popen(
        command,
        cwd=tmp_path,
        stderr=terminal,
        env={**os.environ, "TERM": "xterm"},
        # A job in the background inherits SIGINT as ignored, which one on a terminal does not.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as child:
        os.close(terminal)
        shown = b""
        while b"iteration" not in shown:
            shown += os.read(screen, 4096)
        child.send_signal(signal.SIGINT)
        with contextlib.suppress(OSError):  # Linux's way to say that the other end has closed.
            while more := os.read(screen, 4096):
                shown += more
    os.close(screen)
    assert child.returncode == 130
    assert shown.rstrip().endswith(b"error: interrupted")
    assert shown.rfind(b"\x1b[?25h") > shown.rfind(b"\x1b[?25l") >= 0  # The cursor is back.
    assert [path.name for path in tmp_path.iterdir()] == ["a.npy"]


def test_a_kill_in_mid_write_leaves_the_old_file(tmp_path):
    (tmp_path / "a.npy").write_text("old")
    code = "import os, restore.io; os.fsync = lambda _: os.kill(os.getpid(), 9); restore.io.write_image('a.npy', [1])"
    assert subprocess.run([sys.executable, "-c", code], cwd=tmp_path).returncode == -9
    assert (tmp_path / "a.npy").read_text() == "old"


INTERRUPTED_IN = """
import ctypes, signal, sys, time
from restore.cli import app, pipeline

def press():
    signal.raise_signal(signal.SIGINT)

class Finalised:
    __del__ = lambda self: press()

compiler = {"__name__": "llvmlite.binding", "press": press}
exec("def compile():\\n try: press()\\n except BaseException: raise RuntimeError", compiler)

def work(*_, **__):
    for place in (Finalised, ctypes.CFUNCTYPE(None)(press), compiler["compile"]):
        try:
            place()
            for _ in range(1000):
                time.sleep(0.01)
        except KeyboardInterrupt:
            print("stopped")
    press()

signal.signal(signal.SIGINT, signal.default_int_handler)
pipeline.Pipeline.run, sys.argv[1:] = work, ["denoise", "a.png"]
app.main()
"""


def test_ctrl_c_is_not_lost_in_a_finaliser_a_callback_or_the_compiler():
    done = subprocess.run([sys.executable, "-c", INTERRUPTED_IN], capture_output=True, text=True)
    assert (done.returncode, done.stdout.split(), done.stderr) == (
        130,
        ["stopped"] * 3,
        "error: interrupted\n",
    )


INTERRUPTED_WITH_THE_CURSOR_HIDDEN = """
import signal, sys, time
from rich.console import Console
from restore.cli import app, pipeline, progress

def show_cursor(console, show):
    if not show:
        print("hidden")
    if sys.argv[0] == ("ends" if show else "starts"):
        signal.raise_signal(signal.SIGINT)
    if show:
        print("shown")

def work(*_, **__):
    with progress._bar("a.png"):
        pass
    for _ in range(1000):
        time.sleep(0.01)

signal.signal(signal.SIGINT, signal.default_int_handler)
Console.show_cursor, pipeline.Pipeline.run, sys.argv[:] = show_cursor, work, [sys.argv[1], "denoise", "a.png"]
app.main()
"""


@pytest.mark.parametrize("moment", ["starts", "ends"])
def test_ctrl_c_as_a_bar_starts_or_ends_gives_the_cursor_back(moment):
    command = [sys.executable, "-c", INTERRUPTED_WITH_THE_CURSOR_HIDDEN, moment]
    done = subprocess.run(command, capture_output=True, text=True)
    assert (done.returncode, done.stdout.split()) == (130, ["hidden", "shown"])


INTERRUPTED_IN_A_KERNEL = """
import ctypes, os, signal, sys, time
import numba, numpy as np
from restore.cli import app, pipeline

kill = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int, ctypes.c_int)(("kill", ctypes.CDLL(None)))

@numba.njit(nogil=True)
def press(process, number):
    kill(process, number)
    return np.zeros(3), np.zeros(3)

def work(*_, **__):
    press(os.getpid(), int(signal.SIGINT))
    for _ in range(1000):
        time.sleep(0.01)

signal.signal(signal.SIGINT, signal.default_int_handler)
pipeline.Pipeline.run, sys.argv[1:] = work, ["denoise", "a.png"]
app.main()
"""


def test_ctrl_c_in_a_kernel_that_returns_arrays_is_no_other_error():
    done = subprocess.run([sys.executable, "-c", INTERRUPTED_IN_A_KERNEL], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (130, "error: interrupted\n")
