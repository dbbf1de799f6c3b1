"""The DCT frame, against SciPy's DCT and its own matrix."""

import numpy as np
import pytest
import scipy.sparse
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import dctn
from scipy.ndimage import gaussian_filter
from scipy.sparse.linalg import svds

from restore.core.workers import Workers
from restore.operators.dct.frame import BandedFrame, DCTFrame, Weighting
from restore.operators.dct.packed import PackedFrame
from restore.operators.dct.scale import cosine_variances, scales_of
from restore.solvers.gsom.minsub.dct_lengths import StepLengths

SHAPES = [(41,), (3,), (23, 14), (2, 31), (4, 11, 12), (2, 3, 6, 5)]


def weighting(shape, count=3):
    rng, scales = np.random.default_rng(0), scales_of(shape, count)
    heights = [rng.random(scale.layout[1:3]) for scale in scales]
    for height in heights:
        height[0, 0] = 0
    pilot, *maps = (0.5 + rng.random((3, *shape))).astype(np.float32)
    return Weighting(scales, heights, [0.1 + height for height in heights], pilot, *maps)


def test_rows_are_weighted_dcts_of_mirrored_patches():
    rule, x = weighting((9, 12), 1), np.random.default_rng(1).random((9, 12))

    def coefficients(image):
        patches = sliding_window_view(np.pad(image, 2, "symmetric"), (5, 5))
        return dctn(patches, axes=(2, 3), norm="ortho") / 5

    knees = rule.knees[0] * rule.knee_map[..., None, None]
    weights = (
        rule.heights[0] * rule.height_map[..., None, None] / (1 + (coefficients(rule.pilot) / knees) ** 2)
    )
    expected = (weights * coefficients(x)).transpose(0, 2, 3, 1).ravel()
    np.testing.assert_allclose(DCTFrame(rule, Workers()) @ x.ravel(), expected, atol=1e-6)


@pytest.mark.parametrize("shape", SHAPES)
def test_kernels_agree_with_the_matrix(shape):
    frame, rng = DCTFrame(weighting(shape), Workers()), np.random.default_rng(1)
    matrix, x, xi = frame.tocsr(), rng.standard_normal(frame.shape[1]), rng.uniform(-1, 1, frame.shape[0])
    rows = matrix @ x
    np.testing.assert_allclose(frame @ x, rows, atol=1e-12)
    np.testing.assert_allclose(frame.T @ xi, matrix.T @ xi, atol=1e-12)
    np.testing.assert_allclose(frame @ np.ones_like(x), 0, atol=1e-12)
    pairing = frame.pairing(x, xi, 2.0, Workers())
    assert pairing.penalty == pytest.approx(2 * np.abs(rows).sum())
    assert pairing.slack == pytest.approx(2 * (np.abs(rows) - xi * rows).sum())
    np.testing.assert_allclose(pairing.pullback, 2 * matrix.T @ xi, atol=1e-12)


@pytest.mark.parametrize("shape", SHAPES)
def test_the_finest_scale_is_tight(shape):
    matrix = scales_of(shape, 1)[0].tocsr(shape)
    np.testing.assert_allclose((matrix.T @ matrix).toarray(), np.eye(matrix.shape[1]), atol=1e-12)


@pytest.mark.parametrize("shape", [(203,), (77, 61), (21, 30, 27)])
def test_bands_hold_every_row_once(shape):
    rule = weighting(shape)
    frame, x = DCTFrame(rule, Workers()), np.random.default_rng(1).random(np.prod(shape))
    banded = BandedFrame(rule, frame.shape[0] // 5)
    assert len(list(banded.bands(2))) >= 5
    assert banded.norm(x, Workers()) == pytest.approx(np.abs(frame @ x).sum(), rel=1e-6)


def test_variances_of_blurred_noise():
    noise = gaussian_filter(np.random.default_rng(0).standard_normal((20_000, 40)), (0, 1.0))[:, 16:24]
    measured = dctn(noise / noise.std(), axes=1, norm="ortho").var(axis=0)
    # A sampled Gaussian's autocorrelation is itself Gaussian only to 2e-4.
    np.testing.assert_allclose(cosine_variances(8, np.exp(-1 / 4)), measured, rtol=0.03, atol=5e-4)


@pytest.mark.parametrize("shape", [(5, 5), (23, 28), (41, 45)])
def test_packed_sweeps_agree_with_the_matrix(shape):
    rule, rng = weighting(shape), np.random.default_rng(1)
    frame, packed = DCTFrame(rule, Workers()), PackedFrame(rule)
    matrix = scipy.sparse.vstack([scale.tocsr(shape) for scale in rule.scales])
    steps, u = rng.random((len(rule.scales), 5, 5), np.float32), np.zeros(frame.shape[0])
    each_row = np.empty_like(u)
    for rows, own in zip(frame.by_scale(each_row), steps, strict=True):
        rows[...] = own[..., None]
    for x in rng.standard_normal((3, *shape), np.float32):
        u = np.clip(u + each_row * (matrix @ x.ravel()), -frame.weights, frame.weights)
        packed.inside(packed.x)[...] = x
        found, expected = packed.inside(packed.ascend(steps)).ravel(), matrix.T @ u
        assert np.linalg.norm(found - expected) < 2**-7 * np.linalg.norm(expected)

    # What the proof rests on: the pullback is exactly that of a u within its bounds.
    core, kept = (slice(4, 16), slice(0, 20)), np.zeros_like(u)
    for scale, words, rows in zip(rule.scales, packed._words, frame.by_scale(kept), strict=True):
        stored = (words.view(np.uint32) & 0xFFFF0000).view(np.float32).swapaxes(2, 3)
        lines, places = scale.part(core)
        rows[lines, ..., places] = stored.reshape(*rows.shape[:3], -1)[..., : rows.shape[3]][
            lines, ..., places
        ]
    assert kept.any() and (np.abs(kept) <= frame.weights).all()
    np.testing.assert_allclose(packed.pullback(core).ravel(), matrix.T @ kept, atol=1e-13)


@pytest.mark.parametrize("low_pass", [False, True])
@pytest.mark.parametrize("shape", [(40, 40), (41, 41)])
def test_the_shares_of_the_step_are_stable(shape, low_pass):
    scales = scales_of(shape, 4)
    shares = StepLengths(1, low_pass=low_pass).shares(scales)
    for own in shares:
        own[0, 0] = 0  # the mean has no weight
    pairs = zip(shares, scales, strict=True)
    roots = (
        np.concatenate([np.broadcast_to(own[..., None], scale.layout).ravel() for own, scale in pairs]) ** 0.5
    )
    matrix = scipy.sparse.diags_array(roots) @ scipy.sparse.vstack([scale.tocsr(shape) for scale in scales])
    norm = svds(matrix, 1, tol=0.03, return_singular_vectors=False, random_state=0)[0]
    assert 1 < norm**2 < 1.3
