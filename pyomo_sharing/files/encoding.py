"""Finds out how a text file is encoded, and refuses what is not text."""

import codecs
import re
import warnings
from collections import deque
from pathlib import Path
from typing import Any

from pyomo_sharing.case import schema
from pyomo_sharing.errors import CaseError

_BYTE_ORDER_MARKS = (  # the mark of UTF-32 starts with that of UTF-16
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
    ((codecs.BOM_UTF8,), "utf-8-sig"),
)
_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_SAVE_AS_UTF8 = 'Save the file as UTF-8 ("CSV UTF-8" in a spreadsheet)'
_NOT_WESTERN = re.compile(
    rb"""[\x80-\xff]{3}  # Cyrillic, Greek, Chinese, Korean
    | [\x81-\x9f].[\x81-\x9f]  # Japanese
    | [A-Za-z\x80-\xff][\xa3\xa5\xaf\xb3\xb9\xbc-\xbf][A-Za-z]  # Polish letters, which turn into signs
    """,
    re.VERBOSE,
)


def read_bytes(path: Path, file: str) -> bytes:
    """The content of a regular file within the size limit. `file` is its name in messages."""
    try:
        size = path.stat().st_size
        if not path.is_file():
            raise CaseError(f"{file}: this is not a file. Put the file itself in its place.")
        if size > schema.MAX_FILE_BYTES:
            raise CaseError(
                f"{file}: the file has {size:,} bytes; the limit is {schema.MAX_FILE_BYTES:,}. "
                "Split the case into smaller cases."
            )
        return path.read_bytes()
    except OSError as error:
        raise CaseError(f"{file}: the file cannot be read: {error.strerror}.") from error


def read_text(path: Path, file: str, code_page: str | None = None) -> str:
    """The text of a small file, with plain line ends."""
    data = read_bytes(path, file)
    return re.sub(r"\r\n?", "\n", data.decode(text_encoding(data, file, code_page)))


def is_code_page(name: Any) -> bool:
    try:
        return b"user,bus\n".decode(name, "replace") != ""
    except (LookupError, TypeError, ValueError):
        return False


def text_encoding(data: bytes, file: str, code_page: str | None = None, flag: str | None = None) -> str:
    """The encoding in which all of the data is text. `code_page` serves only if it is not Unicode.

    Messages name `flag` as the way to give the code page, or else the setting of case.toml.
    """
    if data.startswith(_WORKBOOK_SIGNATURES):
        raise CaseError(f'{file}: this is a workbook or an archive, not text. Save the sheet as "CSV UTF-8".')
    marked = next((name for marks, name in _BYTE_ORDER_MARKS if data.startswith(marks)), None)
    encoding = marked or _unmarked_utf16(data[:200]) or "utf-8"
    binary = CaseError(f"{file}: this is not a text file, or it is damaged. {_SAVE_AS_UTF8}.")
    if encoding.startswith("utf-8") and b"\0" in data:
        raise binary
    if encoding.startswith("utf-8") and _is_utf8(data):
        return encoding
    try:
        if "\0" in data.decode(encoding):
            raise binary
    except UnicodeDecodeError as error:
        if not encoding.startswith("utf-8"):
            raise binary from error
        return _code_page(error, file, code_page, flag, may_guess=not marked)
    return encoding


def _is_utf8(data: bytes) -> bool:
    """Checked piece by piece, since a decoded copy of a large file would double the memory."""
    pieces = (data[start : start + 2**20] for start in range(0, len(data), 2**20))
    try:
        deque(codecs.iterdecode(pieces, "utf-8"), maxlen=0)
    except UnicodeDecodeError:
        return False
    return True


def _unmarked_utf16(start: bytes) -> str | None:
    """Headers are ASCII, so in UTF-16 every other byte is zero."""
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _code_page(
    error: UnicodeDecodeError, file: str, stated: str | None, flag: str | None, *, may_guess: bool
) -> str:
    data = error.object
    place = f"{file}, row {len(data[: error.start + 1].splitlines())}"
    way_out = _SAVE_AS_UTF8
    if flag:
        way_out += f", or name its code page, such as {flag} cp1252"
    elif file.endswith(".csv"):
        way_out += ', or name its code page in case.toml, such as encoding = "cp1252"'
    try:
        text = data.decode(stated or "cp1252") if may_guess else None
    except UnicodeError:
        text = None
    if text is None:
        raise CaseError(f"{place}: the text is not UTF-8{f' or {stated}' if stated else ''}. {way_out}.")
    if stated:
        return stated
    if _NOT_WESTERN.search(data) or not data.decode("utf-8", "ignore").isascii():
        raise CaseError(f"{place}: the text is not UTF-8, and its encoding cannot be told. {way_out}.")
    word = re.split(r"[,;\t\r\n]", text[max(0, error.start - 15) : error.start])[-1]
    word += re.split(r"[,;\t\r\n]", text[error.start : error.start + 15])[0]
    warnings.warn(
        f"{place}: the text is not UTF-8 and was read as Windows-1252, which gives {word!r}. {way_out}.",
        stacklevel=1,
    )
    return "cp1252"
