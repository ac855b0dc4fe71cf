"""Marks the notes of an import that nobody should miss: a result unlike the source's, or load left out."""

import warnings
from collections.abc import Iterable

_MARK = "Caution: "


class ImportCaution(UserWarning):
    """A note of an import that changes the result."""


def caution(text: str) -> str:
    return _MARK + text


def is_caution(note: str) -> bool:
    return note.startswith(_MARK)


def warn_of_cautions(notes: Iterable[str]) -> None:
    for note in filter(is_caution, notes):
        warnings.warn(note.removeprefix(_MARK), ImportCaution, stacklevel=3)
