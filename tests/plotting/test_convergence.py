from dataclasses import replace

import pytest

import restore
from restore.core.result import Record
from restore.plotting import plot_convergence

EXACT = restore.minimize(restore.losses.LeastSquares([0, 10]), [[1, -1]], 0)
FAST = replace(EXACT, history=(Record(1, 0.5, 9, 1e-2), Record(2, 0.7, 8, 1e-9)))
SLOW = replace(EXACT, history=(Record(1, 2.0, 9, 1e-1),), status="max_iter")


def lines(axes):
    return [line.get_xydata().tolist() for line in axes.lines]


def test_several_results_are_drawn_against_iterations_and_time(tmp_path):
    figure = plot_convergence({"fast": FAST, "$\\slow$": SLOW})
    by_iteration, by_time = figure.axes
    assert lines(by_iteration) == [[[1, 1e-2], [2, 1e-9]], [[1, 1e-1]]]
    assert lines(by_time) == [[[0.5, 1e-2], [0.7, 1e-9]], [[2.0, 1e-1]]]
    assert [text.get_text() for text in by_time.get_legend().texts] == ["fast", "$\\slow$ (max_iter)"]
    figure.savefig(tmp_path / "plot.png")  # a label is text, and no formula


def test_one_result_has_one_panel():
    (axes,) = plot_convergence(FAST).axes
    assert lines(axes) == [[[1, 1e-2], [2, 1e-9]]]
    assert plot_convergence([SLOW], axes, against="time") is axes.figure
    assert lines(axes)[-1] == [[2.0, 1e-1]]


def test_an_exact_answer_is_written_out():
    (axes,) = plot_convergence(replace(EXACT, history=(Record(1, 0.1, 0, 0.0),), optimality=0.0)).axes
    assert [text.get_text() for text in axes.texts] == ["relative duality gap: 0"]


@pytest.mark.parametrize("arguments", [([],), ([FAST, 3],), (FAST, SLOW)])
def test_anything_else_is_refused(arguments):
    with pytest.raises(TypeError, match="list"):
        plot_convergence(*arguments)
