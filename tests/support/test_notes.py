"""A note's kind, and never its text, chooses the class of its warning."""

import pickle

import pytest

import qiskit_robust_qec as rq
from qiskit_robust_qec.support._notes import Note, NoteKind, warn_of


@pytest.mark.parametrize(
    ("note", "category"),
    [
        (Note("Any words at all.", NoteKind.STOPPED_EARLY), rq.ConvergenceWarning),
        (Note("The search was interrupted.", NoteKind.MODEL), rq.NoiseWarning),
        (Note("The search was interrupted.", NoteKind.NO_ZZ), rq.NoiseWarning),
        ("The search was interrupted.", rq.NoiseWarning),
    ],
)
def test_the_kind_chooses_the_warning(note, category):
    with pytest.warns(UserWarning) as caught:
        warn_of([note, pickle.loads(pickle.dumps(note))])
    assert [(w.category, str(w.message)) for w in caught] == 2 * [(category, note)]


def test_a_kind_can_be_left_out():
    notes = [Note("Same text.", NoteKind.NO_ZZ), Note("Same text.", NoteKind.STOPPED_EARLY)]
    with pytest.warns(UserWarning) as caught:
        warn_of(notes, except_kind=NoteKind.NO_ZZ)
    assert [w.category for w in caught] == [rq.ConvergenceWarning]
