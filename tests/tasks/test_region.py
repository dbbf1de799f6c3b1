"""A region must come out as it does in the whole picture. The strips here are longer than any margin."""

import dask.array
import numpy as np
import pytest
from scipy import ndimage

import restore

BOX = np.s_[4:20, 150:180]
SCENE = np.kron(np.random.default_rng(0).uniform(20, 120, (3, 42)), np.ones((8, 8)))
NOISY = SCENE + np.random.default_rng(1).normal(0, 8, SCENE.shape)
BLURRED = ndimage.gaussian_filter(SCENE, 1) + np.random.default_rng(1).normal(0, 2, SCENE.shape)
COUNTS = np.random.default_rng(1).poisson(SCENE)


def assert_same(part, whole, image, box):
    """To within 2% of what the restoration changed."""
    assert np.abs(part - whole[box]).mean() < 0.02 * np.abs(whole - image)[box].mean()


@pytest.mark.parametrize(
    ("image", "arguments"),
    [
        (NOISY, {}),
        (NOISY * 1e200, {}),
        (NOISY, {"prior": "dct"}),
        (NOISY, {"prior": "auto"}),
        (NOISY, {"noise": "cauchy"}),
        (3 * COUNTS + 100, {"noise": "poisson", "gain": "auto"}),
        (COUNTS, {"noise": "poisson", "background": np.tile(np.linspace(0, 15, 336), (24, 1))}),
        (BLURRED, {"psf": "gaussian:1"}),
        (BLURRED, {"psf": "gaussian:1", "prior": "smooth", "tol": 3e-3}),
    ],
)
def test_a_region_is_that_part_of_the_whole_also_when_the_choice_is_reused(image, arguments):
    task = restore.deconvolve if "psf" in arguments else restore.denoise
    whole = task(image, strength=2, **arguments)
    first = task(image, region=np.s_[:1, :1], **arguments)
    for reuse in (None, first):
        part = task(image, strength=2, region=BOX, reuse=reuse, **arguments)
        assert_same(part.x, whole.x, image, BOX)
        assert (part.beta, part.chosen) == (whole.beta, whole.chosen)


def test_the_margin_grows_with_the_smoothing():
    step = np.repeat([0.0, 1.0], 300) + np.random.default_rng(0).normal(0, 0.01, 600)
    part = restore.denoise(step, 30, region=np.s_[290:310])
    np.testing.assert_allclose(part.x, np.repeat([0.1, 0.9], 10), atol=0.003)  # Each side moves by β/300.


@pytest.mark.parametrize("lazy", [np.asarray, dask.array.from_array])
def test_a_periodic_blur_sees_the_far_side(lazy):
    blurred, box = ndimage.gaussian_filter(NOISY, 1, mode="wrap"), np.s_[:, :12]
    whole = restore.deconvolve(blurred, "gaussian:1", 0.5, boundary="periodic")
    part = restore.deconvolve(lazy(blurred), "gaussian:1", 0.5, boundary="periodic", region=box)
    assert_same(part.x, whole.x, blurred, box)


def test_channels_alpha_holes_and_wild_values_stay_in_their_places():
    image = np.dstack([NOISY, NOISY[::-1], NOISY[:, ::-1], np.ones(NOISY.shape)])
    image[10, 160, :3], image[12, 170, 0] = np.nan, -1e9
    with pytest.warns(UserWarning, match="far outside"):
        whole, part = (restore.denoise(image, channel_axis=-1, region=region) for region in (None, BOX))
    np.testing.assert_allclose(part.x, whole.x[BOX], atol=0.3)
    assert np.argwhere(part.filled).tolist() == [[6, 10, 0], [6, 10, 1], [6, 10, 2]]


def test_of_a_vast_array_little_is_read():
    class Vast:
        shape, dtype, chunks, read = (10**6, 10**6), np.dtype("f4"), (64, 64), 0

        def __getitem__(self, box):
            values = np.random.default_rng(box[0].start).normal(0, 3, [one.stop - one.start for one in box])
            Vast.read += values.size
            return values

    steps = []
    part = restore.denoise(Vast(), region=np.s_[-20:, 5:35], progress=lambda *said: steps.append(said))
    assert (part.x.shape, part.chosen["sigma"]) == ((20, 30), pytest.approx(3, rel=0.05))
    assert Vast.read < 1e6
    assert ("reading", 1, 1) in steps
    Vast.read = 0
    restore.denoise(Vast(), region=np.s_[-20:, 5:35], strength=300, reuse=part)
    assert Vast.read < 128**2


def test_a_choice_is_reused_on_another_frame_whole_or_in_tiles():
    first = restore.denoise(NOISY)
    for lazy in (np.asarray, dask.array.from_array):
        second = restore.denoise(lazy(NOISY / 2), strength=3, reuse=first)
        assert (second.beta, second.chosen["sigma"]) == (3 * first.beta, first.chosen["sigma"])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"region": np.s_[:5]}, "a slice for each"),
        ({"region": (0, 5)}, "a slice for each"),
        ({"region": np.s_[::2, :]}, "no step"),
        ({"region": np.s_[30:, :]}, "holds no pixel"),
        ({"region": BOX, "out": "a.zarr"}, "not both"),
        ({"region": BOX, "mask": np.indices(NOISY.shape)[1] < 100}, "no valid pixel"),
        ({"reuse": {}}, "must be the Result"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        restore.denoise(NOISY, **arguments)


@pytest.mark.parametrize("changed", [{"prior": "auto"}, {"channel_axis": 0}, {"beta": 1}])
def test_the_choice_of_another_model_is_refused(changed):
    with pytest.raises(ValueError, match="the same channels, noise, prior and beta"):
        restore.denoise(NOISY, reuse=restore.denoise(NOISY), **changed)
