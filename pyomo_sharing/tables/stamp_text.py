"""Reads time stamps that are written as text, in ISO 8601 and the common spellings of spreadsheets."""

import datetime
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pyomo_sharing.arrays import Floats

DATE_ORDERS = {"day-first": "dmy", "month-first": "mdy", "year-first": "ymd"}

_MONTHS = "january february march april may june july august september october november december"
_STAMP = re.compile(
    r"""(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*[.,\s]+)?
    (?P<date> \d{8} | (?:\d{1,4}|[a-z]{3,9}) [-/.\s]+ (?:\d{1,2}|[a-z]{3,9}) [-/.,\s]+ \d{1,4} )
    (?: [t_,.\s]+
        (?P<clock> \d{1,2}:\d\d (?::\d\d (?:[.,]\d+)?)? | \d{1,2} (?:\d\d){0,2} ) \s* (?P<half> [ap]m)?
        \s* (?P<offset> z | (?:utc|gmt)? [+-]\d{1,2} (?::?\d\d)? | utc | gmt )?
    )?""",
    re.VERBOSE,
)


@dataclass(frozen=True)
class Readings:
    """What a column of stamps can mean."""

    clocks: dict[str, pd.DatetimeIndex]  # the wall clock under each order of day, month and year; NaT if none
    offsets: Floats  # seconds ahead of UTC; NaN where a stamp gives none


def read_stamps(texts: list[str], orders: list[str]) -> Readings:
    """Read the stamps under each of these DATE_ORDERS. A date that spells out its order ignores them."""
    parts = [match.groups("") if (match := _STAMP.fullmatch(text.lower())) else ("",) * 4 for text in texts]
    dates, clocks, halves, offsets = zip(*parts, strict=True)
    # Dates and times of day repeat, so each is read once.
    times_of_day = list(zip(clocks, halves, strict=True))
    seconds = {time: _seconds(*time) for time in set(times_of_day)}
    ahead = {offset: _offset(offset) for offset in set(offsets)}
    since_midnight = pd.to_timedelta(np.round(np.array([seconds[t] for t in times_of_day]) * 1e6), unit="us")
    date_codes, distinct = pd.factorize(np.array(dates, dtype=object))
    days = {o: np.array([_date(date, DATE_ORDERS[o]) for date in distinct], "datetime64[us]") for o in orders}
    return Readings(
        {order: pd.DatetimeIndex(day[date_codes]) + since_midnight for order, day in days.items()},
        np.array([ahead[offset] for offset in offsets]),
    )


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
        month = next((str(n) for n, name in enumerate(_MONTHS.split(), 1) if name.startswith(month)), "0")
    try:
        number = int(year) + (0 if len(year) != 2 else 2000 if int(year) < 70 else 1900)
        return datetime.date(number, int(month), int(day)) if 1700 <= number <= 2200 else None
    except ValueError:
        return None


def _seconds(clock: str, half: str) -> float:
    """Since midnight; NaN if there is no such time. 24:00 is the end of the day."""
    if ":" in clock:
        fields = clock.replace(",", ".").split(":")
    else:
        fields = re.findall(r"\d\d", clock.zfill(len(clock) + len(clock) % 2))
    hour, minute, second = [*map(float, fields), 0.0, 0.0, 0.0][:3]
    if minute >= 60 or second >= 60 or (half and hour > 12):
        return np.nan
    if half:
        hour = hour % 12 + (12 if half == "pm" else 0)
    seconds = 3600 * hour + 60 * minute + second
    return seconds if seconds <= 86_400 else np.nan


def _offset(text: str) -> float:
    signed = re.search(r"([+-])(\d{1,2}?):?(\d\d)?$", text)
    if signed is None:
        return 0.0 if text else np.nan
    return (-1 if signed[1] == "-" else 1) * (3600.0 * int(signed[2]) + 60 * int(signed[3] or 0))
