"""Limits in simulated control groups, on a simulated machine of 64 cores."""

import os
import threading

import numpy as np
import psutil
import pytest

import restore
from restore.core import machine


@pytest.fixture
def cgroups(tmp_path, monkeypatch):
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)

    def simulate(membership, files):
        for name, text in {"membership": membership, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    return simulate


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/", {"memory.max": 300}),
        ("0::/job/step", {"job/memory.max": 300, "job/step/memory.max": "max"}),
        ("0::/job/step", {"memory.max": 900, "job/memory.max": 500, "job/step/memory.max": 300}),
        (
            "5:cpu:/other\n4:memory:/job/step",
            {"memory/job/memory.limit_in_bytes": 300, "memory/other/memory.limit_in_bytes": 1},
        ),
        ("4:memory:/docker/unseen", {"memory/memory.limit_in_bytes": 300}),
    ],
)
def test_the_lowest_limit_on_memory_applies(cgroups, membership, files):
    cgroups(membership, files)
    assert machine.total_memory() == machine.free_memory() == 300


def test_cached_files_count_as_free(cgroups):
    cgroups(
        "0::/job",
        {"job/memory.max": 300, "job/memory.current": 250, "job/memory.stat": "anon 100\ninactive_file 150"},
    )
    assert machine.free_memory() == 200


@pytest.mark.parametrize(
    ("membership", "files", "cores"),
    [
        ("0::/", {"cpu.max": "max 100000"}, 64),
        ("0::/job/step", {"job/cpu.max": "250000 100000", "job/step/cpu.max": "max 100000"}, 3),
        ("3:cpu,cpuacct:/job", {"cpu/job/cpu.cfs_quota_us": 50000, "cpu/job/cpu.cfs_period_us": 100000}, 1),
        ("3:cpu,cpuacct:/", {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000}, 64),
    ],
)
def test_a_share_of_processor_time_limits_the_cores(cgroups, membership, files, cores):
    cgroups(membership, files)
    assert machine.available_cores() == cores


def test_without_control_groups_the_machine_counts(cgroups):
    assert (machine.available_cores(), machine.total_memory()) == (64, psutil.virtual_memory().total)


def test_a_quota_of_one_core_starts_no_thread(cgroups, monkeypatch):
    cgroups("0::/", {"cpu.max": "100000 100000"})
    monkeypatch.setattr(threading.Thread, "start", lambda _: pytest.fail("a thread was started"))
    assert restore.denoise(np.random.default_rng(0).normal(size=(512, 512)), 0.1).converged
