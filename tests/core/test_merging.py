from dataclasses import replace

import numpy as np
import pytest

import restore
from restore.core.merging import merge


@pytest.fixture
def part():
    solved = restore.denoise([0, 10], 1)
    return lambda **changes: replace(solved, **changes)


def test_the_sum_is_as_exact_as_its_worst_part(part):
    parts = [part(objective=2.0, optimality=1e-7, n_iter=3), part(objective=5.0, optimality=1e-6, n_iter=2)]
    whole = merge(parts, 1e-5)
    assert (whole.objective, whole.optimality, whole.n_iter, whole.status) == (7, 1e-6, 3, "converged")
    assert "proven within 1.0e-06" in whole.message
    assert "not a proof" in merge([*parts, part(optimality_kind="residual")], 1e-5).message


@pytest.mark.parametrize(
    ("statuses", "expected"),
    [
        (["converged", "stalled"], "stalled"),
        (["stopped", "max_iter"], "stopped"),
        (["max_iter", "time_limit", "converged"], "time_limit"),
    ],
)
def test_the_cause_of_an_early_end_is_kept(part, statuses, expected):
    parts = [part(status=status, optimality=float(rank)) for rank, status in enumerate(statuses)]
    assert merge(parts, 1e-5).status == merge(parts[::-1], 1e-5).status == expected


def test_a_callback_that_reads_no_picture_has_none_assembled(monkeypatch):
    from restore.imaging.picture import Picture

    calls, assemble, seen = [], Picture.assemble, []
    monkeypatch.setattr(Picture, "assemble", lambda *given: calls.append(1) or assemble(*given))
    stack = np.random.default_rng(0).normal(size=(20, 8, 8))
    result = restore.denoise(stack, 0.5, channel_axis=0, callback=seen.append)
    assert len(calls) == 1 and len(seen) >= 20
    # Read late, a partial result still shows its own moment.
    np.testing.assert_array_equal(seen[0].x[1:], stack[1:])
    np.testing.assert_array_equal(seen[-1].x, result.x)
    assert type(result) is restore.Result
