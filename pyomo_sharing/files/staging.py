"""Replaces a set of files as a whole, so that an interrupt or a full disk leaves the earlier ones intact."""

import os
import shutil
import tempfile
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from pyomo_sharing.errors import CaseError


def replace_files(folder: Path, write: Callable[[Path], None], earlier: Sequence[Path], marker: str) -> None:
    """Put the files that `write(stage)` makes in place of the `earlier` ones. Other files stay.

    The file named `marker` leaves first and arrives last: even after a power cut, it never stands
    beside a mix of old and new files.
    """
    if blocked := [path for path in earlier if path.is_dir()]:
        raise CaseError(f'"{blocked[0]}" is a folder, where a file has to go. Move it away.')
    is_new = not folder.exists()
    folder.mkdir(parents=True, exist_ok=True)
    stage = Path(tempfile.mkdtemp(prefix=".saving-", dir=folder))  # on the same disk, so moves are atomic
    moves: list[tuple[Path, Path]] = []
    try:
        write(stage)
        written = [path for path in sorted(stage.rglob("*")) if path.is_file()]
        for path in written:  # some disks report that they are full only now
            with open(path, "rb+") as file:
                os.fsync(file.fileno())
        leaving = sorted(earlier, key=lambda path: path.name.lower() != marker)
        plan = [(path, stage / ".earlier" / path.relative_to(folder)) for path in leaving]
        plan += [
            (path, folder / path.relative_to(stage))
            for path in sorted(written, key=lambda p: p.name == marker)
        ]
        for source, target in plan:
            target.parent.mkdir(parents=True, exist_ok=True)
            moves.append((source, target))
            os.replace(source, target)
    except BaseException:
        for source, target in reversed(moves):
            if not os.path.lexists(source):
                os.replace(target, source)
        _tidy_up(stage, moves)  # not reached if undoing failed, since the stage then holds earlier files
        if is_new and not any(folder.iterdir()):
            folder.rmdir()
        raise
    _tidy_up(stage, moves)


def _tidy_up(stage: Path, moves: list[tuple[Path, Path]]) -> None:
    """Remove the stage, and any subfolder that the moves left empty."""
    shutil.rmtree(stage, ignore_errors=True)
    for subfolder in {path.parent for move in moves for path in move} - {stage.parent}:
        with suppress(OSError):
            subfolder.rmdir()
