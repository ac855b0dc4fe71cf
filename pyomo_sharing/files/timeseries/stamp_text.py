"""Reads time stamps that are written as text, in ISO 8601 and the common spellings of spreadsheets."""

import datetime
import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import Any

import numpy as np
import pandas as pd

from pyomo_sharing.arrays import Floats, Ints

DATE_ORDERS = {"day-first": "dmy", "month-first": "mdy", "year-first": "ymd"}

MONTHS = (  # in English, German, French, Dutch, Spanish and Italian
    "january januar jänner janvier januari enero gennaio",
    "february februar février fevrier februari febrero febbraio",
    "march märz maerz mrz mars maart mrt marzo",
    "april avril abril aprile",
    "may mai mei mayo maggio",
    "june juni juin junio giugno",
    "july juli juillet julio luglio",
    "august août aout augustus agosto",
    "september septembre septiembre settembre",
    "october oktober octobre octubre ottobre",
    "november novembre noviembre",
    "december dezember décembre decembre diciembre dicembre",
)
# People write CET in summer too, so an abbreviation names the local clock and not an offset.
ZONE_ABBREVIATIONS = {
    **dict.fromkeys(("cet", "cest", "mez", "mesz"), "Europe/Berlin"),
    **dict.fromkeys(("eet", "eest"), "Europe/Athens"),
    "bst": "Europe/London",
}

_WORD = r"[^\W\d_]{3,10}"
_ZONE = "|".join(ZONE_ABBREVIATIONS)
_DATE = rf"""(?:(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|mo|di|mi|do|fr|sa|so|ma|wo|vr|za|zo)[.,\s]+)?
    (?P<date> \d{{8}} | (?:\d{{1,4}}|{_WORD}) [-/.\s]+ (?:\d{{1,2}}|{_WORD}) [-/.,\s]+ \d{{1,4}} )"""
_BETWEEN = r"(?: [t_,.\s]+ | \s-\s | (?<=\d{8}):? )"
_TIME = rf"""(?P<clock> \d{{1,2}} (?:[ab]?:|[h.]) \d\d (?:[:.]\d\d (?:[.,]\d+)?)?
        | \d{{1,2}} (?:\d\d){{0,2}} )
    \s* (?: (?P<half> [ap])\.?m\.? | uhr )?
    \s* \(? (?P<offset> z | (?:utc|gmt)? [+-]\d{{1,2}} (?::?\d\d)? | utc | gmt )?
    (?: (?P<zone> {_ZONE}) (?:/(?:{_ZONE}))? )? \)?"""
STAMP = re.compile(rf"{_DATE} (?: {_BETWEEN} {_TIME} )?", re.VERBOSE)
_HEAD = re.compile(rf"{_DATE} {_BETWEEN}?", re.VERBOSE)
_TAIL = re.compile(rf"{_BETWEEN}? {_TIME}", re.VERBOSE)
_NO_TIME = ("", "", "", "")


@dataclass(frozen=True)
class Readings:
    """What a column of stamps can mean."""

    clocks: dict[str, pd.DatetimeIndex]  # the wall clock under each order of day, month and year; NaT if none
    offsets: Floats  # seconds ahead of UTC; NaN where a stamp gives none
    zone: str | None  # the zone that the stamps name by an abbreviation

    @property
    def clock(self) -> pd.DatetimeIndex:
        return next(iter(self.clocks.values()))

    @property
    def rivals(self) -> list[str]:
        """The orders that read any stamp otherwise than `clock` does."""
        return [order for order, clock in self.clocks.items() if not clock.equals(self.clock)]

    def best_by(self, evidence: Callable[[pd.DatetimeIndex], Any]) -> "Readings":
        """With only the orders for which it is strongest."""
        if not self.rivals:
            return self
        scores = {order: evidence(clock) for order, clock in self.clocks.items()}
        return replace(
            self, clocks={o: c for o, c in self.clocks.items() if scores[o] == max(scores.values())}
        )

    def without_short_year_first(self) -> "Readings":
        return replace(
            self, clocks={o: c for o, c in self.clocks.items() if o != "year-first"} or self.clocks
        )


def read_stamps(texts: list[str], date_order: str | None = None, ruled_out: str | None = None) -> Readings:
    """Under this order, or else under those that read the most stamps. A date may spell out its own."""
    date_codes, dates, time_codes, times = _dates_and_times(texts)
    seconds = np.array([_seconds(clock, half) for clock, half, _, _ in times])
    since_midnight = pd.to_timedelta(np.round(seconds * 1e6), unit="us").to_numpy("timedelta64[us]")
    clocks = {}
    for order in [date_order] if date_order else [order for order in DATE_ORDERS if order != ruled_out]:
        days = np.array([_date(date, DATE_ORDERS[order]) for date in dates], "datetime64[us]")
        clocks[order] = pd.DatetimeIndex(days[date_codes] + since_midnight[time_codes])
    offsets = np.array([_offset(offset) for _, _, offset, _ in times])
    zone = next((ZONE_ABBREVIATIONS[zone] for *_, zone in times if zone), None)
    return Readings(clocks, offsets[time_codes], zone).best_by(lambda clock: clock.notna().sum())


def _dates_and_times(texts: list[str]) -> tuple[Ints, list[str], Ints, list[tuple[str, ...]]]:
    """Each stamp's date and time of day, as codes. Both repeat, so stamps are cut before the hour."""
    cuts = [text.find(":") - 2 for text in texts]
    heads = [text[:cut] for text, cut in zip(texts, cuts, strict=True)]
    tails = [text[cut:] for text, cut in zip(texts, cuts, strict=True)]
    date_codes, distinct_heads = pd.factorize(np.array(heads, dtype=object))
    time_codes, distinct_tails = pd.factorize(np.array(tails, dtype=object))
    dates = [match["date"] if (match := _HEAD.fullmatch(head.lower())) else "" for head in distinct_heads]
    times = [match.groups("") if (match := _TAIL.fullmatch(t.lower())) else _NO_TIME for t in distinct_tails]

    has_date, has_clock = np.array(list(map(bool, dates))), np.array([bool(time[0]) for time in times])
    is_cut = has_date[date_codes] & has_clock[time_codes] & (np.array(cuts) > 0)
    more_dates: dict[str, int] = {}
    more_times: dict[tuple[str, ...], int] = {}
    for position in np.flatnonzero(~is_cut).tolist():
        match = STAMP.fullmatch(texts[position].lower())
        date, *time = match.groups("") if match else ("", *_NO_TIME)
        date_codes[position] = len(dates) + more_dates.setdefault(date, len(more_dates))
        time_codes[position] = len(times) + more_times.setdefault(tuple(time), len(more_times))
    return date_codes, [*dates, *more_dates], time_codes, [*times, *more_times]


def is_date(text: str) -> bool:
    """Whether the date of a stamp is one in any order of day, month and year."""
    return any(_date(text, order) for order in DATE_ORDERS.values())


@cache
def _month(word: str) -> int:
    """The month whose name starts so, or 0."""
    found = [n for n, names in enumerate(MONTHS, 1) if any(name.startswith(word) for name in names.split())]
    return found[0] if len(found) == 1 else 0


@lru_cache(maxsize=10_000)  # the files of one import hold the same days
def _date(text: str, order: str) -> datetime.date | None:
    fields = [text[:4], text[4:6], text[6:]] if text.isdigit() else re.findall(r"\w+", text)
    if len(fields) != 3:
        return None
    if len(fields[0]) == 4 and fields[0].isdigit():
        order = "ymd"
    elif fields[0].isalpha():
        order = "mdy"
    elif fields[1].isalpha():
        order = "dmy"
    elif order == "ymd" and (len(fields[0]) != 2 or len(fields[2]) > 2):
        return None
    year, month, day = (fields[order.index(letter)] for letter in "ymd")
    if month.isalpha():
        month = str(_month(month))
    try:
        number = int(year) + (0 if len(year) != 2 else 2000 if int(year) < 70 else 1900)
        return datetime.date(number, int(month), int(day)) if 1700 <= number <= 2200 else None
    except ValueError:
        return None


def _seconds(clock: str, half: str) -> float:
    """Since midnight; NaN if there is no such time. 24:00 is the end of the day."""
    if clock and not clock.isdigit():
        fields = re.split("[ab]?:|[h.]", clock.replace(",", "."), maxsplit=2)  # 2A and 2B are a repeated hour
    else:
        fields = re.findall(r"\d\d", clock.zfill(len(clock) + len(clock) % 2))
    hour, minute, second = [*map(float, fields), 0.0, 0.0, 0.0][:3]
    if minute >= 60 or second >= 60 or (half and hour > 12):
        return np.nan
    if half:
        hour = hour % 12 + (12 if half == "p" else 0)
    seconds = 3600 * hour + 60 * minute + second
    return seconds if seconds <= 86_400 else np.nan


def _offset(text: str) -> float:
    signed = re.search(r"([+-])(\d{1,2}?):?(\d\d)?$", text)
    if signed is None:
        return 0.0 if text else np.nan
    return (-1 if signed[1] == "-" else 1) * (3600.0 * int(signed[2]) + 60 * int(signed[3] or 0))
