"""The scalar settings of a case, as `case.toml` holds them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

from pyomo_sharing.files.tables.problems import Problems
from pyomo_sharing.files.timeseries.stamp_text import DATE_ORDERS
from pyomo_sharing.files.timeseries.zones import is_zone, zone_names
from pyomo_sharing.text import did_you_mean

_POSITIVE_NUMBERS = ("sensitivity", "base_kv", "reference_voltage", "horizon", "period_hours")


@dataclass(frozen=True)
class Settings:
    title: str = ""
    source: str = ""
    currency: str = "$"
    sensitivity: float | None = None  # the paper's a, in kW per unit of price
    base_kv: float | None = None
    reference_bus: str | None = None
    reference_voltage: float = 1.0  # p.u.
    horizon: float | str = 24.0  # hours after which each device with that span starts afresh, or "all"
    timezone: str | None = None  # of time stamps that carry no offset
    date_order: str | None = None  # of dates such as 01/02/2024
    period_hours: float | None = None  # the length of a lone period, which its stamp does not tell
    notes: tuple[str, ...] = ()  # assumptions, and what an import left out


def checked_settings(
    given: Mapping[str, Any], problems: Problems, also_known: Sequence[str] = ()
) -> Settings:
    """The settings, with each faulty one reported and left at its default."""
    known = [field.name for field in fields(Settings)]
    values: dict[str, Any] = {}
    for name, value in given.items():
        if name not in known:
            hint = did_you_mean(name, [*known, *also_known]) or f" The settings are {', '.join(known)}."
            problems.add("case.toml", f'"{name}" is not a setting.{hint}')
        elif value is None:
            continue
        elif name == "horizon" and str(value).lower() == "all":
            values[name] = "all"
        elif name in _POSITIVE_NUMBERS:
            if isinstance(value, Real) and not isinstance(value, bool) and 0 < float(value) < math.inf:
                values[name] = float(value)
            else:
                problems.add("case.toml", f"{name} must be a positive number, not {value!r}.")
        elif name == "notes":
            values[name] = tuple(map(str, value)) if isinstance(value, list | tuple) else (str(value),)
        elif isinstance(value, Mapping | list | tuple):
            problems.add("case.toml", f"{name} must be one piece of text, not {value!r}.")
        elif name == "timezone" and (fault := zone_fault(str(value))):
            problems.add("case.toml", fault)
        elif name == "date_order" and str(value) not in DATE_ORDERS:
            problems.add("case.toml", f'date_order must be one of {", ".join(DATE_ORDERS)}, not "{value}".')
        else:
            values[name] = str(value)
    return Settings(**values)


def zone_fault(name: str) -> str | None:
    if is_zone(name):
        return None
    hint = did_you_mean(name, zone_names()) or ' Write it like "Europe/Berlin" or "+01:00".'
    return f'timezone "{name}" is not a time zone.{hint}'
