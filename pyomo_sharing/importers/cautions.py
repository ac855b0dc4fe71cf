"""Marks the notes of an import that nobody should miss: a result unlike the source's, or load left out."""

import warnings
from collections.abc import Iterable
from typing import Any

from pyomo_sharing.text import listed

_MARK = "Caution: "


class ImportCaution(UserWarning):
    """A note of an import that changes the result."""


class Notes(list[str]):
    """What an import tells its user, in order."""

    def caution(self, text: str) -> None:
        self.append(caution(text))

    def left_out(self, reason: str, names: Any) -> None:
        """Nothing is noted if there are no names."""
        if len(names):
            self.append(f"Left out, {reason}: {listed([str(name) for name in names], most=20)}.")


def caution(text: str) -> str:
    return _MARK + text


def is_caution(note: str) -> bool:
    return note.startswith(_MARK)


def warn_of_cautions(notes: Iterable[str]) -> None:
    for note in filter(is_caution, notes):
        warnings.warn(note.removeprefix(_MARK), ImportCaution, stacklevel=3)
