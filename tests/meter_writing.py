"""Writes synthetic meter files with the standard library, and reads energies and costs off a case."""

import datetime
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from pyomo_sharing import CaseError, dispatch, import_meters

BERLIN = ZoneInfo("Europe/Berlin")
SUMMER, SPRING, AUTUMN = "2024-06-21", "2024-03-31", "2024-10-27"


def periods(day=SUMMER, minutes=15, days=1, zone=BERLIN):
    """The start and end of each period of whole local days."""
    midnight = datetime.datetime.fromisoformat(day).replace(tzinfo=zone)
    start, stop = (m.astimezone(datetime.UTC) for m in (midnight, midnight + datetime.timedelta(days=days)))
    step = datetime.timedelta(minutes=minutes)
    edges = [(start + i * step).astimezone(zone) for i in range((stop - start) // step + 1)]
    return list(pairwise(edges))


def rows(template, day=SUMMER, minutes=15, days=1, zone=BERLIN, **columns):
    """A line per period. The template sees start `s`, end `e`, their UTC `u` and `v`, the number `i` and
    each of `columns`, which are functions of the start."""
    return [
        template.format(
            s=s,
            e=e,
            u=s.astimezone(datetime.UTC),
            v=e.astimezone(datetime.UTC),
            i=i,
            **{name: column(s) for name, column in columns.items()},
        )
        for i, (s, e) in enumerate(periods(day, minutes, days, zone))
    ]


def at_noon(value, otherwise="0"):
    """A column that holds the value from 12:00 to 13:00."""
    return lambda start: value if start.hour == 12 else otherwise


def write(folder, name, *lines, encoding="utf-8"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    flat = [line for entry in lines for line in ([entry] if isinstance(entry, str) else entry)]
    path.write_bytes("".join(f"{line}\n" for line in flat).encode(encoding))
    return path


def energies(case, column="fixed_demand"):
    """The kWh of each member."""
    profile = case.profiles.get(column)
    return {} if profile is None else (profile.sum() * case.period_hours).round(6).to_dict()


def cost(case):
    return pytest.approx(dispatch(case).total_cost, abs=1e-5)


def first_time(case, column, member):
    """When the member's profile is first at its highest."""
    profile = case.profiles[column][member]
    return f"{profile.index[np.argmax(profile.to_numpy())]:%Y-%m-%d %H:%M}"


def notes(case):
    return "\n".join(case.settings.notes)


def refusal(files, **flags):
    with pytest.raises(CaseError) as caught:
        import_meters(files, **flags)
    return str(caught.value)
