"""What the users have chosen."""

from dataclasses import dataclass, field

import numpy as np

from pyomo_sharing.arrays import Floats, Ints, Mask
from pyomo_sharing.devices import Schedule


@dataclass(eq=False)
class Choices:
    """Arrays are periods x users, or x units in a schedule. An index picks periods."""

    net_demand: Floats
    elastic: Floats
    curtailed: Floats
    schedules: dict[str, dict[str, Floats]] = field(default_factory=dict)  # by device and variable
    meter_price: Floats | None = None  # that the devices of a home face, if it differs from the home's own

    @classmethod
    def blank(cls, periods: int, users: int) -> "Choices":
        return cls(np.zeros((periods, users)), np.zeros((periods, users)), np.zeros((periods, users)))

    def __getitem__(self, periods: Ints | Mask | slice) -> "Choices":
        schedules = {
            device: {name: values[periods] for name, values in schedule.items()}
            for device, schedule in self.schedules.items()
        }
        meter_price = None if self.meter_price is None else self.meter_price[periods]
        return Choices(
            self.net_demand[periods], self.elastic[periods], self.curtailed[periods], schedules, meter_price
        )

    def __setitem__(self, periods: Ints | Mask | slice, other: "Choices") -> None:
        self.net_demand[periods], self.elastic[periods] = other.net_demand, other.elastic
        self.curtailed[periods] = other.curtailed
        for device, schedule in other.schedules.items():
            for name, values in schedule.items():
                self.variable(device, name, values.shape[1])[periods] = values
        if other.meter_price is not None:
            self.meter_prices()[periods] = other.meter_price

    def meter_prices(self) -> Floats:
        """To write into. They are 0 at first."""
        if self.meter_price is None:
            self.meter_price = np.zeros(self.net_demand.shape)
        return self.meter_price

    def put(self, device: str, schedule: Schedule, rows: Ints, units: int) -> None:
        """Take in the schedule of these rows of a fleet of so many units."""
        if len(rows) == units:
            self.schedules[device] = dict(schedule)
            return
        for name, values in schedule.items():
            self.variable(device, name, units)[:, rows] = values

    def variable(self, device: str, name: str, units: int) -> Floats:
        """To write into. It is 0 at first."""
        schedule = self.schedules.setdefault(device, {})
        if name not in schedule:
            schedule[name] = np.zeros((len(self.net_demand), units))
        return schedule[name]
