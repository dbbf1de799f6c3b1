"""Sharp pictures that a blind search may take for blurred: patterns, print, charts, stars and a shallow focus."""

import numpy as np
from scipy import ndimage


def patterns(rng, side):
    down, across = np.indices((side, side)) + rng.uniform(0, 20, (2, 1, 1))
    period, angle = rng.integers(8, 28), rng.uniform(0, np.pi)
    along, aside = (np.cos(a) * down + np.sin(a) * across for a in (angle, angle + np.pi / 2))
    radius = np.hypot(down - side / 2, across - side / 2)
    return {
        "chessboard": (down // period + across // period) % 2,
        "turned chessboard": (along // period + aside // period) % 2,
        "stripes": along // period % 2,
        "grid": (down % period > 2) & (across % period > 2),
        "dots": np.hypot(along % period - period / 2, aside % period - period / 2) < period / 4,
        "rings": radius // period % 2,
        "spokes": np.sin(period * np.arctan2(down - side / 2, across - side / 2)) > 0,
        "bar code": rng.integers(2, size=(side, side))[(down // 6).astype(int), (across // 6).astype(int)],
    }


def figures(rng, side):
    from matplotlib.backends.backend_agg import FigureCanvasAgg
    from matplotlib.figure import Figure

    def words(axes, points, **style):
        axes.axis("off")
        for height in np.arange(0, 1, 1.8 * points / side):
            axes.text(
                0, height, "".join(rng.choice(list("etaoinshrdlucmfwyp    "), 90)), size=points, **style
            )

    drawings = {
        "small print": lambda axes: words(axes, rng.integers(7, 11), family="serif"),
        "bold print": lambda axes: words(axes, rng.integers(14, 30), weight="bold"),
        "curves": lambda axes: axes.plot(rng.normal(size=(30, 3)).cumsum(0), linewidth=rng.uniform(1, 4)),
        "bars": lambda axes: axes.bar(range(12), rng.random(12)),
        "scatter": lambda axes: axes.scatter(*rng.random((2, 80)), s=rng.uniform(20, 90)),
        "contours": lambda axes: axes.contour(ndimage.gaussian_filter(rng.normal(size=(60, 60)), 6)),
    }
    pictures = {}
    for name, draw in drawings.items():
        canvas = FigureCanvasAgg(Figure((side / 100, side / 100), dpi=100))
        draw(canvas.figure.add_axes((0.14, 0.1, 0.84, 0.88)))
        canvas.draw()
        pictures[name] = np.asarray(canvas.buffer_rgba())[..., :3].mean(axis=-1) / 255
    return pictures


def stars(rng, side):
    sky = np.zeros((side, side))
    sky[*rng.integers(side, size=(2, 150))] = rng.pareto(1.5, 150)
    return (0.05 + ndimage.gaussian_filter(sky, rng.uniform(0.7, 1.1))).clip(0, 1)


def shallow_focus(rng, photograph):
    """A sharp oval, of a tenth to a quarter of the area, before a ground that is out of focus."""
    disc = np.hypot(*np.ogrid[-7:8, -7:8]) <= rng.uniform(3, 7)
    down, across = np.indices(photograph.shape) / len(photograph) - rng.uniform(0.4, 0.6, (2, 1, 1))
    subject = ndimage.gaussian_filter(1.0 * (np.hypot(down / 1.3, across) < rng.uniform(0.16, 0.25)), 3)
    return subject * photograph + (1 - subject) * ndimage.convolve(photograph, disc / disc.sum())


def drawn(seed, side=256):
    """By name. The patterns pass through a good lens, and they and the stars have a little noise."""
    rng = np.random.default_rng(seed)
    shots = {
        name: ndimage.gaussian_filter(0.15 + 0.7 * pattern, rng.uniform(0, 0.8))
        for name, pattern in patterns(rng, side).items()
    } | {"stars": stars(rng, side)}
    return {name: shot + rng.normal(0, 0.004, shot.shape) for name, shot in shots.items()} | figures(
        rng, side
    )
