"""Notes: remarks that are attached to a result, and can be issued as warnings."""

from __future__ import annotations

from collections.abc import Iterable
from enum import Enum

from ..core._errors import ConvergenceWarning, NoiseWarning, warn


class NoteKind(Enum):
    """What a note is about. The kind decides which class of warning shows the note."""

    MODEL = "something that the noise model assumes or leaves out"
    NO_ZZ = "the model has no ZZ at all"
    STOPPED_EARLY = "the search did not finish"
    TIP = "what a slightly different request would gain"


class TipWarning(NoiseWarning):
    """Nothing is wrong, but the user could do better. The command line prints it as a tip."""


_CATEGORIES = {NoteKind.STOPPED_EARLY: ConvergenceWarning, NoteKind.TIP: TipWarning}


class Note(str):
    """A string that also has a :class:`NoteKind`. Only the text is shown to users or saved."""

    kind: NoteKind

    def __new__(cls, text: str, kind: NoteKind = NoteKind.MODEL) -> Note:
        note = super().__new__(cls, text)
        note.kind = kind
        return note


def warn_of(notes: Iterable[str], *, except_kind: NoteKind | None = None) -> None:
    """Issue each note as a warning, except for notes of the kind ``except_kind``.

    A plain string counts as a note of the kind ``NoteKind.MODEL``.
    """
    for note in notes:
        kind = note.kind if isinstance(note, Note) else NoteKind.MODEL
        if kind is not except_kind:
            warn(str(note), _CATEGORIES.get(kind, NoiseWarning))
