"""A record of the history is a tuple of four, with more to be read by name."""

import json
import pickle
from dataclasses import replace

import restore
from restore.core.merging import merge
from restore.core.result import Record

RECORD = Record(1, 0.5, 9.0, 0.1).with_parts(face_size=7, free_unknowns=0)


def parts(record):
    return record.face_size, record.free_unknowns, record.cg_steps


def test_it_unpacks_and_is_stored_as_four_numbers():
    n_iter, elapsed, objective, optimality = RECORD
    assert json.loads(json.dumps(RECORD)) == [n_iter, elapsed, objective, optimality] == [1, 0.5, 9.0, 0.1]
    assert parts(Record(*RECORD)) == (None, None, None)


def test_the_counts_survive_pickling_and_a_change_of_units():
    for copy in (pickle.loads(pickle.dumps(RECORD)), RECORD._replace(objective=1.0)):
        assert parts(copy) == (7, 0, None)
        assert repr(copy).endswith("optimality=0.1, face_size=7, free_unknowns=0)")


def test_a_channel_that_has_ended_keeps_its_face_and_does_no_more_work():
    result = restore.denoise([0, 10], 1)
    short = (RECORD.with_parts(free_unknowns=3, cg_steps=20),)
    long = (RECORD.with_parts(cg_steps=5), RECORD._replace(n_iter=2).with_parts(face_size=8))
    merged = merge([replace(result, history=history) for history in (short, long)], 1e-5)
    assert list(map(parts, merged.history)) == [(14, 3, 25), (15, 0, None)]
