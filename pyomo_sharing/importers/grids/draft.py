"""A grid as its source describes it, before any assumption: what every reader hands to the assembly."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from math import inf
from typing import Any

import pandas as pd

from pyomo_sharing.importers.cautions import Notes

# The columns of `Draft.branches` for a line without impedance.
IDEAL_LINE = {"r": 0.0, "x": 0.0, "charging": 0.0, "ratio": 1.0, "phase_shift": 0.0}


@dataclass(frozen=True)
class Slack:
    """A bus at which the source holds the voltage."""

    bus: str
    voltage: float  # p.u.
    angle: float | None  # degrees; None if the source leaves it free
    is_connection: bool  # to a wider grid; otherwise a generator with costs of its own stands here
    least: float = -inf  # kW that the wider grid supplies
    most: float = inf

    @property
    def forced(self) -> float:
        """The kW within its limits that lie nearest to 0."""
        return min(max(0.0, self.least), self.most)


@dataclass(frozen=True)
class Generator:
    """Output from `least` to `most` kW, at `quadratic * output^2 + linear * output` money per hour."""

    user: str
    bus: str
    least: float
    most: float
    quadratic: float
    linear: float
    constant: float = 0.0  # money per hour, for which a case has no place


@dataclass
class Draft:
    """Power is in kW and kvar. The frames of power are periods x buses, and may omit buses."""

    name: str  # as messages call the source
    settings: dict[str, Any]
    base_mva: float
    buses: pd.DataFrame  # by id: kv, v_min, v_max, x, y
    # By id: from_bus, to_bus, limit, phase_shift, and per unit r, x, charging and the ratio at from_bus.
    branches: pd.DataFrame
    slacks: list[Slack]
    generators: list[Generator]
    load: pd.DataFrame  # may respond to prices
    rigid: pd.DataFrame  # may not: shunts and set points
    output: pd.DataFrame  # of units without costs
    reactive: pd.DataFrame
    notes: Notes
    has_costs: bool
    needs_slack: bool = False  # whether the source leaves out an island that only generators supply
    held_buses: Sequence[str] = ()  # whose voltage a generator controls
    shunt_buses: Sequence[str] = ()
    batteries: pd.DataFrame = field(  # by id
        default_factory=lambda: pd.DataFrame(columns=["bus", "capacity", "power", "efficiency"])
    )


def by_bus(buses: Any, values: Any) -> pd.DataFrame:
    """One period's power, summed at each bus."""
    return pd.Series(list(values), list(buses), dtype=float).groupby(level=0, sort=False).sum().to_frame().T


def note_buses_out_of_service(notes: Notes, buses: Any, load: float) -> None:
    notes.left_out("as out of service", [f"bus {bus}" for bus in buses])
    if load > 0:
        notes.caution(f"{notes.pop()} That drops {load:,.8g} kW of load.")
