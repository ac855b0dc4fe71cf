"""The scalar settings of a case, as `case.toml` holds them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

from pyomo_sharing.case.problems import Problems
from pyomo_sharing.text import did_you_mean

_POSITIVE_NUMBERS = ("sensitivity", "base_kv", "reference_voltage", "horizon")


@dataclass(frozen=True)
class Settings:
    title: str = ""
    source: str = ""
    currency: str = "$"
    sensitivity: float | None = None  # the paper's a, in kW per unit of price
    base_kv: float | None = None
    reference_bus: str | None = None
    reference_voltage: float = 1.0  # p.u.
    horizon: float = 24.0  # hours after which each battery is back at its initial energy
    timezone: str | None = None  # of time stamps that carry no offset
    notes: tuple[str, ...] = ()  # assumptions, and what an import left out


def checked_settings(given: Mapping[str, Any], problems: Problems) -> Settings:
    """The settings, with each faulty one reported and left at its default."""
    known = [field.name for field in fields(Settings)]
    values: dict[str, Any] = {}
    for name, value in given.items():
        if name not in known:
            problems.add("case.toml", f'"{name}" is not a setting.{did_you_mean(name, known)}')
        elif value is None:
            continue
        elif name in _POSITIVE_NUMBERS:
            if isinstance(value, Real) and not isinstance(value, bool) and 0 < float(value) < math.inf:
                values[name] = float(value)
            else:
                problems.add("case.toml", f"{name} must be a positive number, not {value!r}.")
        elif name == "notes":
            values[name] = tuple(map(str, value)) if isinstance(value, list | tuple) else (str(value),)
        else:
            values[name] = str(value)
    return Settings(**values)
