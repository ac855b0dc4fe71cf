"""The flags that settle what files leave open, for all files or for those that a pattern names."""

from collections.abc import Callable, Iterable, Mapping
from copy import deepcopy
from dataclasses import dataclass, field, fields
from fnmatch import fnmatchcase
from pathlib import PurePath

from pyomo_sharing.errors import CaseError
from pyomo_sharing.files.encoding import is_code_page
from pyomo_sharing.files.tables.units import EXAMPLES, PRICE, Unit, unit_named
from pyomo_sharing.files.timeseries.stamp_text import DATE_ORDERS
from pyomo_sharing.files.timeseries.zones import is_zone, zone_names
from pyomo_sharing.text import did_you_mean

Given = str | Iterable[str] | Mapping[str, str] | None
_NAMES_ONLY = ("ignore", "taken", "fed_in")


@dataclass(frozen=True)
class Choice:
    flag: str
    general: list[str]
    by_pattern: dict[str, str]
    used: set[str] = field(default_factory=set)

    @property
    def default(self) -> str | None:
        return self.general[-1] if self.general else None

    def named(self, file: str, *labels: str) -> str | None:
        """The value given for one of these columns or ids, also as `FILE=COLUMN`, or else for the file."""
        if not self.by_pattern:
            return None
        for label in labels:
            for pattern, value in self.by_pattern.items():
                if _matches_in_file(file, label, pattern):
                    self.used.add(pattern)
                    return value
        path = _path_of(file)
        for name in filter(None, (*labels, file, str(path), path.name, path.stem)):
            for pattern, value in self.by_pattern.items():
                if matches(name, pattern):
                    self.used.add(pattern)
                    return value
        return None

    def picks(self, file: str, labels: list[str]) -> bool:
        """Whether a pattern names one of these columns, as `COLUMN` or as `FILE=COLUMN`."""
        found = [
            pattern
            for pattern in self.by_pattern
            if any(matches(label, pattern) or _matches_in_file(file, label, pattern) for label in labels)
        ]
        self.used.update(found)
        return bool(found)

    def of(self, file: str) -> str | None:
        return self.named(file) or self.default


@dataclass(frozen=True)
class MeterChoices:
    unit: Choice
    stamps: Choice
    timezone: Choice
    direction: Choice
    date_order: Choice
    decimal: Choice
    encoding: Choice
    price_column: Choice
    user: Choice
    ignore: Choice
    taken: Choice
    fed_in: Choice

    def with_flags(self, flags: Iterable[tuple[str, str]]) -> "MeterChoices":
        """A copy with more pairs of keyword and value."""
        choices = deepcopy(self)
        for name, text in flags:
            getattr(choices, name).by_pattern.update(_pairs(text, name in _NAMES_ONLY))
        return choices

    def general_unit(self, *, of_price: bool) -> Unit | None:
        units = filter(None, map(unit_named, reversed(self.unit.general)))
        return next((unit for unit in units if (unit.kind == PRICE) == of_price), None)

    def was_used(self, name: str, text: str) -> bool:
        return _pairs(text, name in _NAMES_ONLY)[0][0] in getattr(self, name).used

    def refuse_unused(self) -> None:
        """A pattern that names nothing is a slip, which would leave a file misread."""
        unused = [
            f'{choice.flag}: no file, column or id that it applies to is called "{pattern}".'
            for choice in (getattr(self, each.name) for each in fields(self))
            for pattern in choice.by_pattern
            if pattern not in choice.used
        ]
        if unused:
            raise CaseError(*unused)


def matches(name: str, pattern: str) -> bool:
    name, pattern = name.casefold(), pattern.casefold()
    return name == pattern or fnmatchcase(name, pattern.replace("[", "[[]"))


def _matches_in_file(file: str, label: str, pattern: str) -> bool:
    """Whether the pattern names the column as `FILE=COLUMN`."""
    return "=" in pattern and any(matches(f"{name}={label}", pattern) for name in (file, _path_of(file).name))


def _path_of(file: str) -> PurePath:
    return PurePath(file.partition(", sheet ")[0])


def _one_of(*allowed: str) -> Callable[[str], str | None]:
    return lambda value: None if value in allowed else f"Give {' or '.join(map(repr, allowed))}."


def _zone_fault(name: str) -> str | None:
    if is_zone(name):
        return None
    return did_you_mean(name, zone_names()).strip() or "Write it like Europe/Berlin or +01:00."


_FAULTS: dict[str, Callable[[str], str | None]] = {
    "unit": lambda name: None if unit_named(name) else f"Give one such as {EXAMPLES}.",
    "stamps": _one_of("start", "end"),
    "timezone": _zone_fault,
    "direction": _one_of("taken", "fed-in"),
    "date_order": _one_of(*DATE_ORDERS),
    "decimal": _one_of(".", ","),
    "encoding": lambda name: None if is_code_page(name) else "Name a code page, such as cp1252.",
}


def checked_choices(**given: Given) -> MeterChoices:
    """Each keyword is a value, `PATTERN=VALUE`, several of those, or a mapping from patterns to values."""
    choices, faults = {}, []
    for name, entries in given.items():
        flag, pairs = "--" + name.replace("_", "-"), _pairs(entries, name in _NAMES_ONLY)
        for pattern, value in pairs:
            if way_out := _FAULTS.get(name, lambda _: None)(value):
                faults.append(f'{flag}: "{value}" is not known. {way_out}')
            elif name == "user" and not (pattern and value):
                faults.append(f"{flag}: write FILE=NAME, such as download.csv=anna.")
        general = [value for pattern, value in pairs if not pattern]
        choices[name] = Choice(flag, general, {pattern: value for pattern, value in pairs if pattern})
    if faults:
        raise CaseError(*faults)
    return MeterChoices(**choices)


def _pairs(entries: Given, is_bare: bool) -> list[tuple[str, str]]:
    if isinstance(entries, Mapping):
        return [(str(pattern), str(value)) for pattern, value in entries.items()]
    if entries is None:
        return []
    several = isinstance(entries, Iterable) and not isinstance(entries, str)
    texts = list(map(str, entries)) if several else [str(entries)]
    if is_bare:
        return [(text, "named") for text in texts]
    return [(text.rpartition("=")[0].strip(), text.rpartition("=")[2].strip()) for text in texts]
