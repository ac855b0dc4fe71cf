"""Cars that charge between an arrival and a departure.

The block's units are chargers rather than sessions: each takes one user's sessions that share no period. So a
year of sessions needs no more columns than there are cars.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from heapq import heappop, heappush
from math import nan
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from pyomo_sharing.arrays import Floats, Ints, Mask
from pyomo_sharing.devices.device import Device, Fault, Panel
from pyomo_sharing.devices.store import Store
from pyomo_sharing.devices.units import Schedule, Units
from pyomo_sharing.files.tables.columns import Column
from pyomo_sharing.files.timeseries.timeline import HOUR
from pyomo_sharing.text import amount, counted, listed
from pyomo_sharing.tolerances import NOISE

_JUST_FITS = 1e-9  # of a period, or of a session's energy
_FURTHER_CAR = re.compile(r" \(car \d+\)'*$")  # what follows the user in a charger's id


class Charging(Device):
    name, key = "charging", "session"
    columns = (
        Column("arrival", "time"),
        Column("departure", "time"),
        Column("energy", "kWh", least=0),
        Column("power", "kW", least=0),
        Column("shortfall_cost", "money/kWh", nan, least=0),  # blank: all must be delivered
    )
    may_supply = False

    def noun(self, count: int) -> str:
        return "car" if count == 1 else "cars"

    def row_noun(self, count: int) -> str:
        return "charging session" + "s" * (count != 1)

    def naming(self, ids: Sequence[str]) -> str:
        users = dict.fromkeys(_FURTHER_CAR.sub("", charger) for charger in ids)
        return f"the {self.noun(len(ids))} of {listed(list(users))}"

    def faults(self, units: Units) -> Iterator[Fault]:
        arrival, departure, energy = units.table["arrival"], units.table["departure"], units["energy"]
        hours = ((departure - arrival) / HOUR).to_numpy()
        most = hours * units["power"]
        yield (
            hours <= 0,
            lambda i: (
                f"the departure is not after the arrival, {arrival.iloc[i]:%Y-%m-%d %H:%M}. Check its date, "
                "or in a repeated hour add its UTC offset."
            ),
        )
        yield (
            (hours > 0) & (energy > most * (1 + _JUST_FITS)) & np.isnan(units["shortfall_cost"]),
            lambda i: (
                f"{hours[i]:.4g} h at {units['power'][i]:g} kW give {most[i]:.10g} kWh, less than its energy "
                f"of {energy[i]:.10g}. Lower the energy, or give a shortfall_cost."
            ),
        )

    def arranged(self, units: Units) -> Units:
        start, end = _in_periods(units)
        first, stop = np.floor(start).tolist(), np.ceil(end).tolist()
        users, charger = units["user"].tolist(), np.empty(len(units), object)
        # By user: a heap of the period from which each charger is free, with its number.
        chargers_of: dict[str, list[tuple[float, int]]] = {}
        owners: dict[str, str] = {}
        taken = set(users)
        for row in np.argsort(start, stable=True).tolist():
            own, number = chargers_of.setdefault(users[row], []), 0
            if stop[row] > 0 and first[row] < len(units.times):  # a session at another time occupies none
                number = heappop(own)[1] if own and own[0][0] <= first[row] else len(own)
                heappush(own, (stop[row], number))
            charger[row] = _charger_id(users[row], number, taken)
            owners[charger[row]] = users[row]
        chargers = pd.DataFrame({"charger": list(owners), "user": list(owners.values())}, dtype=object)
        return replace(units, table=chargers, rows=units.table.assign(charger=charger))

    def may_end(self, units: Units) -> Mask:
        stays, is_linked = _Stays(units), np.zeros(len(units.times), bool)
        is_linked[stays.period[~stays.is_last]] = True
        return ~is_linked

    def parameters(self, units: Units) -> dict[str, Floats]:
        stays = _Stays(units)
        wanted, may_fall_short = stays.wanted[stays.session], ~np.isnan(stays.shortfall_cost)
        return {
            "most_power": stays.spread(stays.most_power),
            "goes_on": stays.spread(~stays.is_first),
            "wanted": stays.spread(wanted),
            "due": stays.spread(wanted * stays.is_last),
            "required": stays.spread(wanted * (stays.is_last & ~may_fall_short)),
            "shortfall_cost": stays.spread(np.nan_to_num(stays.shortfall_cost)),
        }

    def add_block(self, b: Any) -> None:
        b.power = pyo.Var(b.units, b.periods, bounds=lambda b, *i: (0, b.most_power[i]))
        b.delivered = pyo.Var(b.units, b.periods, bounds=lambda b, *i: (b.required[i], b.wanted[i]))
        b.delivery = pyo.Constraint(b.units, b.periods, rule=delivery)

    def net_demand(self, b: Any, charger: Any, t: int) -> Any:
        return b.power[charger, t]

    def cost(self, b: Any, charger: Any, t: int) -> Any:
        """Over a session this adds up to the cost of what is not delivered."""
        return b.shortfall_cost[charger, t] * (b.due[charger, t] / b.hours - b.power[charger, t])

    def store(self, units: Units) -> Store:
        given = self.parameters(units)
        return Store.of(
            (len(units.times), len(units)),
            ("power", None, "delivered"),
            "delivery",
            retention=given["goes_on"],
            inflow=0.0,
            lower=given["required"],
            upper=given["wanted"],
            max_charge=given["most_power"],
            charge_gain=units.hours,
            charge_cost=-given["shortfall_cost"],
            fixed_cost=given["shortfall_cost"] * given["due"] / units.hours,
        )

    def uncontrolled(self, units: Units) -> Schedule:
        """Full power from the arrival."""
        stays = _Stays(units)
        delivered = np.minimum(stays.possible_so_far, stays.wanted[stays.session])
        before = np.where(stays.is_first, 0.0, np.roll(delivered, 1))
        return {
            "power": stays.spread((delivered - before) / units.hours),
            "delivered": stays.spread(delivered),
        }

    def results(self, units: Units, schedule: Schedule, net_demand: Floats) -> Mapping[str, Floats]:
        return {"power": net_demand, "plugged_in": self.parameters(units)["most_power"]}

    def result_table(
        self, units: Units, schedule: Schedule, net_demand: Floats, solved: Mask
    ) -> pd.DataFrame:
        """A row for each period of each session."""
        stays = _Stays(units)
        rows = np.flatnonzero(solved[stays.period])
        rows = rows[np.argsort(stays.period[rows], stable=True)]
        at, sessions = (stays.period[rows], stays.charger[rows]), stays.sessions.iloc[stays.session[rows]]
        labels = {
            "time": units.times[at[0]],
            **{name: sessions[name].to_numpy() for name in ("session", "user")},
        }
        return pd.DataFrame(
            labels | {"power": net_demand[at] + 0.0, "energy": schedule["delivered"][at] + 0.0}
        )

    def totals(self, units: Units, schedule: Schedule, solved: Mask) -> Mapping[str, float]:
        if not len(units):
            return {}
        stays = _Stays(units)
        short = (stays.spread(stays.wanted[stays.session]) - schedule["delivered"])[
            stays.period, stays.charger
        ]
        return {
            "charging_energy": float(schedule["power"][solved].sum()) * units.hours,
            "charging_shortfall": float(short[stays.is_last & solved[stays.period] & (short > NOISE)].sum()),
            "sessions_cut": int(((stays.inside > 0) & (stays.inside < 1)).sum()),
            "sessions_outside": int((stays.inside == 0).sum()),
        }

    def remark(self, summary: Mapping[str, Any]) -> str:
        short, cut, outside = (
            summary[key] for key in ("charging_shortfall", "sessions_cut", "sessions_outside")
        )
        sentences = [
            (short, f"Cars leave {amount(short, digits=4)} kWh short."),
            (
                cut,
                f"The series cuts {counted(cut, 'charging session')}, whose energy counts pro rata.",
            ),
            (outside, f"It leaves out {counted(outside, 'charging session')} at other times."),
        ]
        return " ".join(sentence for is_so, sentence in sentences if is_so)

    def panels(self, units: Units, total: Mapping[str, Floats]) -> list[Panel]:
        return [Panel("power (kW)", {"plugged in": total["plugged_in"], "charging": total["power"]})]


def delivery(b: pyo.Block, charger: str, t: int) -> Any:
    """The kWh that the session has had by a period's end."""
    before = b.goes_on[charger, t] * b.delivered[charger, t - 1] if t > 0 else 0
    return b.delivered[charger, t] == before + b.hours * b.power[charger, t]


def _charger_id(user: str, number: int, users: set[str]) -> str:
    """A user's first charger has the user's id, which a further one of another user must not take."""
    name = f"{user} (car {number + 1})" if number else user
    while number and name in users:
        name += "'"
    return name


def _in_periods(sessions: Units) -> tuple[Floats, Floats]:
    """Arrivals and departures, counted in periods from the first."""
    if not len(sessions):
        return np.zeros(0), np.zeros(0)
    start, end = (
        ((sessions.table[name] - sessions.times[0]) / HOUR).to_numpy() / sessions.hours
        for name in ("arrival", "departure")
    )
    return start.round(9), end.round(9)


class _Stays:
    """Each period of each session, as far as it lies within the periods of the units."""

    def __init__(self, units: Units) -> None:
        assert units.rows is not None
        charger = units.ids.get_indexer(units.rows["charger"])
        self.sessions, self._shape = units.rows[charger >= 0], (len(units.times), len(units))
        arrival, departure = _in_periods(replace(units, table=self.sessions))
        start, end = np.clip(arrival, 0, len(units.times)), np.clip(departure, 0, len(units.times))
        self.inside = (end - start) / (departure - arrival)  # by session: the share of its time
        power, cost = self.sessions["power"].to_numpy(), self.sessions["shortfall_cost"].to_numpy()
        self.wanted = self.sessions["energy"].to_numpy() * self.inside
        self.wanted = np.where(
            np.isnan(cost), np.minimum(self.wanted, power * (end - start) * units.hours), self.wanted
        )

        first = np.floor(start).astype(int)
        counts = np.where(end > start, np.ceil(end).astype(int) - first, 0)
        self.session: Ints = np.arange(len(counts)).repeat(counts)
        step = np.arange(counts.sum()) - (np.cumsum(counts) - counts)[self.session]
        self.period, self.charger = first[self.session] + step, charger[charger >= 0][self.session]
        self.is_first, self.is_last = step == 0, step == counts[self.session] - 1
        until, since = np.minimum(self.period + 1, end[self.session]), start[self.session]
        self.most_power = power[self.session] * (until - np.maximum(self.period, since))
        self.possible_so_far = power[self.session] * (until - since) * units.hours
        self.shortfall_cost = cost[self.session]

    def spread(self, values: Floats | Mask) -> Floats:
        """As periods x chargers, with 0 where no car is plugged in."""
        spread = np.zeros(self._shape)
        spread[self.period, self.charger] = values
        return spread
