import threading

from restore.core.caching import cached_property


class Slow:
    def __init__(self, work):
        self.work = work

    @cached_property
    def value(self):
        return self.work()


def test_a_value_is_computed_once():
    slow = Slow(object)
    assert slow.value is slow.value


def test_one_instance_never_waits_for_another():
    # Each computation ends only once the other has begun, which a lock on the class would forbid.
    both = threading.Barrier(2, timeout=10)
    first, second = Slow(both.wait), Slow(both.wait)
    thread = threading.Thread(target=lambda: first.value)
    thread.start()
    assert {second.value, thread.join() or first.value} == {0, 1}
