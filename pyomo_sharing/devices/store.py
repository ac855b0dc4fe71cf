"""The form that all stores of energy share, for which there is an exact best response."""

from dataclasses import dataclass, fields, replace

import numpy as np

from pyomo_sharing.arrays import Floats, Ints, columns_of, rows_of
from pyomo_sharing.devices.units import Schedule

_OF_THE_LEVEL = 1e-4  # counts towards the size of a step, since the level carries its rounding along


@dataclass(frozen=True, eq=False)
class Store:
    """`level = retention * level before + inflow + charge_gain * charge - discharge_loss * discharge`.

    The level stays within bounds. The store takes `charge - discharge` kW, at linear costs per hour. Arrays
    are periods x units. Where `retention` is 0, as it must be in the first period, the store starts afresh.
    """

    names: tuple[str, str | None, str]  # of the block's variables for charge, discharge and level
    law: str  # the block's constraint that moves the level
    retention: Floats
    inflow: Floats
    lower: Floats
    upper: Floats
    max_charge: Floats
    max_discharge: Floats
    charge_gain: Floats
    discharge_loss: Floats
    charge_cost: Floats
    discharge_cost: Floats
    fixed_cost: Floats

    @classmethod
    def of(
        cls, shape: tuple[int, int], names: tuple[str, str | None, str], law: str, **arrays: Floats | float
    ) -> "Store":
        """From values that broadcast to the shape. One that cannot discharge leaves those out."""
        given = {
            "max_discharge": 0.0,
            "discharge_loss": 1.0,
            "charge_cost": 0.0,
            "discharge_cost": 0.0,
            "fixed_cost": 0.0,
            **arrays,
        }
        return cls(
            names, law, **{name: np.broadcast_to(np.asarray(v, float), shape) for name, v in given.items()}
        )

    def arrays(self) -> dict[str, Floats]:
        return {field.name: getattr(self, field.name) for field in fields(self)[2:]}

    def during(self, periods: Ints) -> "Store":
        """These periods must be whole runs between fresh starts."""
        return Store(
            self.names, self.law, **{name: rows_of(array, periods) for name, array in self.arrays().items()}
        )

    def in_windows(self, periods: Ints, level: Floats) -> "Store":
        """Each row of `periods` as a run of its own, which starts and ends where the plan `level` does.

        The end of the series stays free.
        """
        part, (count, length) = self.during(periods.ravel()), periods.shape
        retention, inflow, lower, upper = map(np.array, (part.retention, part.inflow, part.lower, part.upper))
        first, is_cut = np.arange(count) * length, periods[:, -1] < len(level) - 1
        inflow[first] += retention[first] * level[periods[:, 0] - 1]
        retention[first] = 0
        last = first[is_cut] + length - 1
        lower[last] = upper[last] = level[periods[is_cut, -1]]
        return replace(part, retention=retention, inflow=inflow, lower=lower, upper=upper)

    def only(self, units: Ints) -> "Store":
        if len(units) == self.retention.shape[1]:
            return self
        return Store(
            self.names, self.law, **{name: columns_of(array, units) for name, array in self.arrays().items()}
        )

    def schedule(self, charge: Floats, discharge: Floats, level: Floats) -> dict[str, Floats]:
        return {
            name: values for name, values in zip(self.names, (charge, discharge, level), strict=True) if name
        }

    def flows(self, schedule: Schedule) -> tuple[Floats, Floats]:
        charge = schedule[self.names[0]]
        return charge, schedule[self.names[1]] if self.names[1] else np.broadcast_to(0.0, charge.shape)

    def net_demand(self, schedule: Schedule, out: Floats | None = None) -> Floats:
        return np.subtract(*self.flows(schedule), out=out)

    def cost(self, schedule: Schedule) -> Floats:
        charge, discharge = self.flows(schedule)
        return self.charge_cost * charge + self.discharge_cost * discharge + self.fixed_cost

    def misses(self, schedule: Schedule) -> list[tuple[Floats, Floats]]:
        """The kW by which a schedule breaks the limits of power, and of the level, each with its size."""
        (charge, discharge), level = self.flows(schedule), schedule[self.names[2]]
        before = np.vstack([level[:1], level[:-1]])
        expected = (
            self.retention * before
            + self.inflow
            + self.charge_gain * charge
            - self.discharge_loss * discharge
        )
        in_level = np.maximum(np.abs(level - expected), np.maximum(level - self.upper, self.lower - level))
        in_power = np.maximum(charge - self.max_charge, discharge - self.max_discharge)
        size = np.abs(charge) + np.abs(discharge)
        return [
            (np.maximum(in_power, -np.minimum(charge, discharge)), size),
            (in_level / self.charge_gain, size + _OF_THE_LEVEL * np.abs(level) / self.charge_gain),
        ]

    def netted(self, schedule: Schedule) -> dict[str, Floats]:
        """Without losses, going in and out at once is the same as doing neither."""
        if not self.names[1]:
            return dict(schedule)
        charge, discharge = self.flows(schedule)
        both = np.minimum(charge, discharge) * (self.charge_gain == self.discharge_loss)
        return self.schedule(charge - both, discharge - both, schedule[self.names[2]])

    @property
    def round_trip(self) -> Floats:
        """The kW discharged for each kW taken in, which leaves the level the same."""
        return self.charge_gain / self.discharge_loss

    def gain_from_overlap(self, price: Floats) -> Floats:
        """Money per kWh of extra charge that is discharged again at once."""
        return self.round_trip * (price - self.discharge_cost) - price - self.charge_cost
