"""`denoise` with a given β: the stated objective, solved and proved."""

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from skimage import data

import restore
from restore.operators import difference


def objective(x, y, beta):
    return 0.5 * np.nansum((x - y) ** 2) + beta * sum(np.abs(np.diff(x, axis=a)).sum() for a in range(x.ndim))


def planted(shape, beta, seed=0):
    """Blocks as the optimum, a ξ that fits them, and the data that make the pair optimal."""
    rng, C = np.random.default_rng(seed), difference(shape).tocsr()
    x = rng.integers(0, 4, [-(-length // 5) for length in shape]).astype(float)
    for axis, length in enumerate(shape):
        x = x.take(np.arange(length) // 5, axis=axis)
    jumps = C @ x.ravel()
    xi = np.where(jumps == 0, rng.uniform(-0.95, 0.95, len(jumps)), np.sign(jumps))
    return x, x + beta * (C.T @ xi).reshape(shape)


def noise(*shape):
    return np.random.default_rng(0).standard_normal(shape)


@pytest.mark.parametrize(("beta", "optimum"), [(0.08, 1667.6584999348), (0.5, 2550.8829334407)])
def test_the_camera_reaches_its_known_optimum(beta, optimum):
    y = data.camera() / 255 + 0.1 * noise(512, 512)
    result = restore.denoise(y, beta, tol=1e-9)
    assert result.optimality <= 1e-9
    assert objective(result.x, y, beta) == pytest.approx(optimum, rel=1e-9)
    assert result.objective == pytest.approx(objective(result.x, y, beta), rel=1e-12)


@pytest.mark.parametrize("shape", [(500,), (63, 71), (14, 19, 23)])
@pytest.mark.parametrize("beta", [0.3, 8.0])
@pytest.mark.parametrize("tol", [1e-1, 1e-3, 1e-6, 1e-11])
def test_the_gap_is_never_below_the_true_error(shape, beta, tol):
    x, y = planted(shape, beta)
    result = restore.denoise(y, beta, tol=tol)
    reached = objective(result.x, y, beta)
    assert (reached - objective(x, y, beta)) / reached <= result.optimality + 1e-14
    assert result.optimality <= tol


@pytest.mark.parametrize("shape", [(500,), (63, 71), (14, 19, 23)])
def test_flat_regions_are_exactly_flat_and_the_dual_fits(shape):
    x, y = planted(shape, 0.3)
    result, C = restore.denoise(y, 0.3, tol=1e-10), difference(shape).tocsr()
    assert not (C @ result.x.ravel())[C @ x.ravel() == 0].any()
    assert result.dual.dtype == np.float64 and np.abs(result.dual).max() <= 1
    np.testing.assert_allclose(y.ravel() - 0.3 * C.T @ result.dual, x.ravel(), atol=1e-3)


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(
    st.lists(st.integers(1, 9), min_size=1, max_size=2),
    st.integers(-30, 30),
    st.floats(-1e6, 1e6),
    st.integers(-3, 3),
)
def test_scale_shift_and_transposition(shape, exponent, shift, beta_exponent):
    y, scale, beta = noise(*shape), 10.0**exponent, 10.0**beta_exponent
    plain = restore.denoise(y, beta, tol=1e-10).x
    moved = restore.denoise(scale * (y.T + shift), scale * beta, tol=1e-10).x
    np.testing.assert_allclose(moved.T / scale - shift, plain, atol=1e-4)


@pytest.mark.parametrize("shape", [(300,), (80, 90)])
def test_the_extremes_of_beta(shape):
    y = noise(*shape)
    np.testing.assert_array_equal(restore.denoise(y, 0).x, y)
    np.testing.assert_allclose(restore.denoise(y, 1e-30).x, y)
    for beta in (1e3, 1e30):
        np.testing.assert_allclose(restore.denoise(y, beta).x, y.mean(), atol=1e-6)


def test_one_vast_value_does_not_spoil_the_rest():
    x, y = planted((40, 40), 0.3)
    y[0, 0] = 1e5
    np.testing.assert_allclose(restore.denoise(y, 0.3, tol=1e-13).x[10:, 10:], x[10:, 10:], atol=1e-4)


@pytest.mark.parametrize("shape", [(450, 460), (56, 60, 62)])
def test_threads_do_not_change_the_answer(shape):
    y = noise(*shape)
    one, three = (restore.denoise(y, 0.6, threads=threads) for threads in (1, 3))
    np.testing.assert_allclose(three.x, one.x, atol=1e-12)


@pytest.mark.parametrize("dtype", ["u1", "i1", ">u2", "i8", "f2", ">f4", ">f8", "g", "?"])
def test_any_dtype_and_layout_is_taken_in_its_own_units(dtype):
    stored = np.random.default_rng(0).integers(0, 100, (24, 30)).astype(dtype)
    expected = restore.denoise(stored[::-1, ::2].astype(float), 7).x
    for image in (stored[::-1, ::2], np.asfortranarray(stored[::-1, ::2]), stored[::-1, ::2].tolist()):
        result = restore.denoise(image, 7)
        assert result.x.dtype == np.float64
        np.testing.assert_array_equal(result.x, expected)


def test_the_input_is_neither_changed_nor_returned():
    y = noise(20, 20)
    y.flags.writeable = False
    for beta in (0, 0.5, None):
        x = restore.denoise(y, beta).x
        assert x.flags.writeable and not np.shares_memory(x, y)


def test_spacing_divides_the_differences():
    result = restore.denoise([[0, 0], [10, 10]], 4, spacing=(2, 1), tol=1e-12)
    np.testing.assert_allclose(result.x, [[2, 2], [8, 8]])


def test_channels_are_separate_problems():
    y, betas = noise(12, 2, 14), (0.2, 0.9)
    result = restore.denoise(y, betas, channel_axis=1, tol=1e-10)
    alone = [restore.denoise(y[:, index], beta, tol=1e-10) for index, beta in enumerate(betas)]
    np.testing.assert_allclose(result.x, np.stack([each.x for each in alone], axis=1))
    assert result.objective == pytest.approx(sum(each.objective for each in alone))
    assert (result.beta, result.dual, len(result.history)) == (betas, None, result.n_iter)


def test_colour_penalises_luma_and_chroma():
    y, betas = noise(6, 7, 3), (0.2, 0.5, 0.9)
    x, C = cp.Variable((42, 3)), difference((6, 7)).tocsr()
    red, green, blue = x[:, 0], x[:, 1], x[:, 2]
    planes = [(red + green + blue) / 3**0.5, (red - blue) / 2**0.5, (red + blue - 2 * green) / 6**0.5]
    penalty = sum(beta * cp.norm1(C @ plane) for beta, plane in zip(betas, planes, strict=True))
    optimum = cp.Problem(cp.Minimize(cp.sum_squares(x - y.reshape(42, 3)) / 2 + penalty)).solve("CLARABEL")
    result = restore.denoise(y, betas, channel_axis=-1, tol=1e-10)
    assert result.objective == pytest.approx(optimum, rel=1e-7)
    np.testing.assert_allclose(result.x.reshape(42, 3), x.value, atol=1e-4)


def test_missing_pixels_are_filled_whatever_marks_them():
    y, valid = noise(70, 66), noise(66, 70).T > -1
    valid[20:45, 10:40] = False
    nan = restore.denoise(np.where(valid, y, np.nan), 0.5)
    x = cp.Variable(y.size)
    fit = cp.sum_squares((x - y.ravel())[valid.ravel()]) / 2
    optimum = cp.Problem(cp.Minimize(fit + 0.5 * cp.norm1(difference(y.shape).tocsr() @ x))).solve("CLARABEL")
    assert nan.optimality_kind == "gap"
    assert -1e-7 <= 1 - optimum / objective(nan.x, np.where(valid, y, np.nan), 0.5) <= nan.optimality
    np.testing.assert_array_equal(nan.filled, ~valid)
    for marker in (-3.4e38, np.inf):
        marked = np.where(valid, y, marker)
        np.testing.assert_array_equal(restore.denoise(marked, 0.5, mask=valid).x, nan.x)
        np.testing.assert_array_equal(restore.denoise(np.ma.masked_array(marked, ~valid), 0.5).x, nan.x)


def test_a_channel_with_no_data_stays_nan():
    y = noise(10, 10, 3)
    y[..., 1] = np.nan
    x = restore.denoise(y, channel_axis=-1).x
    assert np.isnan(x[..., 1]).all() and np.isfinite(x[..., ::2]).all()


def test_a_mask_needs_no_channel_axis():
    valid = noise(9, 8) > -1
    filled = restore.denoise(noise(9, 8, 3), 1, channel_axis=-1, mask=valid).filled
    np.testing.assert_array_equal(filled, np.stack([~valid] * 3, axis=-1))


@pytest.mark.parametrize(
    ("limit", "status"), [({"max_iter": 1}, "max_iter"), ({"time_limit": 0}, "time_limit")]
)
def test_an_early_end_warns_at_the_users_line(limit, status):
    with pytest.warns(restore.ConvergenceWarning, match=status) as warned:
        result = restore.denoise(noise(60, 60), 1.5, tol=1e-13, **limit)
    assert (result.status, result.n_iter, warned[0].filename) == (status, 1, __file__)


def test_a_callback_sees_the_whole_picture_and_stops_every_channel():
    seen = []
    with pytest.warns(restore.ConvergenceWarning):
        result = restore.denoise(
            noise(20, 21, 3), 0.1, channel_axis=-1, callback=lambda r: seen.append(r) or True
        )
    assert [(partial.x.shape, partial.status) for partial in seen] == [((20, 21, 3), "running")]
    assert result.status == "stopped"


def test_an_interrupt_passes_through():
    def interrupt(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        restore.denoise(noise(20, 20), 1, callback=interrupt)


def test_three_channels_without_an_axis_warn():
    with pytest.warns(UserWarning, match="treated as a volume") as warned:
        restore.denoise(noise(8, 8, 3), 1)
    assert warned[0].filename == __file__


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"beta": -1}, "beta must not be negative"),
        ({"beta": np.nan}, "beta .* NaN"),
        ({"beta": "1"}, "beta must be a number"),
        ({"beta": [1, 2]}, "one for each of 1 channels"),
        ({"beta": 1, "strength": 2}, "either beta or strength"),
        ({"image": np.zeros((0, 4))}, "image is empty"),
        ({"image": [1, np.inf]}, "infinite"),
        ({"image": [1j, 2]}, "complex"),
        ({"image": ["a"]}, "real numbers"),
        ({"image": [[1], [1, 2]]}, "rectangular"),
        ({"image": 3.0}, "single number"),
        ({"image": "photo.png"}, "read_image"),
        ({"image": [np.nan]}, "no valid pixel"),
        ({"mask": np.ones(3, bool)}, "mask has shape"),
        ({"channel_axis": 2}, "only 2 axes"),
        ({"channel_axis": 0, "color": True}, "three channels"),
        ({"spacing": (1, 2, 3)}, "spacing"),
        ({"noise": "pink"}, "noise must be one of"),
        ({"method": "newton"}, "method must be one of"),
        ({"threads": 0}, "threads"),
        ({"tol": -1}, "tol"),
    ],
)
def test_bad_input_names_its_cause(arguments, cause):
    with pytest.raises((ValueError, TypeError), match=cause) as caught:
        restore.denoise(**{"image": np.ones((4, 4)), **arguments})
    assert "\n" not in str(caught.value)
