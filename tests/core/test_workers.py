"""Threads take their items as they come free."""

import threading

import pytest

from restore.core.workers import Workers


def test_a_thread_that_is_held_up_leaves_its_items_to_the_others():
    last_done = threading.Event()

    def square(item):
        if item == 0:
            assert last_done.wait(60)
        elif item == 8:
            last_done.set()
        return item**2

    with Workers(2) as workers:
        assert workers.map(square, range(9)) == [0, 1, 4, 9, 16, 25, 36, 49, 64]


@pytest.mark.parametrize("in_the_caller", [False, True])
def test_an_error_on_any_thread_is_raised(in_the_caller):
    caller, both = threading.get_ident(), threading.Barrier(2, timeout=60)

    def fail(_):
        both.wait()
        if (threading.get_ident() == caller) == in_the_caller:
            raise ArithmeticError

    with Workers(2) as workers, pytest.raises(ArithmeticError):
        workers.map(fail, range(2))
