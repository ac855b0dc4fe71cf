"""File names for ids, which are safe and distinct on any disk."""

import hashlib
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

_LONGEST = 40  # characters, which leaves a folder room within the 260 that Windows allows a path
_PLAIN = re.compile(r"\w([\w .-]*\w)?")
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d) *(\..*)?")


def page_names(ids: Sequence[str]) -> list[str]:
    """The id itself where that is safe. Otherwise its letters and digits, a tilde, and a hash of it."""
    folded = [_folded(name) for name in ids]
    count = Counter(folded)
    return [
        f"{name if count[key] == 1 and _is_safe(name, key) else _with_hash(name)}.html"
        for name, key in zip(ids, folded, strict=True)
    ]


def _folded(name: str) -> str:
    """The same for any two names that Windows or macOS take as one."""
    return unicodedata.normalize("NFKD", unicodedata.normalize("NFKD", name).upper().casefold())


def _is_safe(name: str, folded: str) -> bool:
    return len(name) <= _LONGEST and bool(_PLAIN.fullmatch(name)) and not _WINDOWS_DEVICE.fullmatch(folded)


def _with_hash(name: str) -> str:
    letters = re.sub(r"\W+", "_", name).strip("_")[: _LONGEST // 2] or "member"
    return f"{letters}~{hashlib.sha256(name.encode(errors='backslashreplace')).hexdigest()[:16]}"
