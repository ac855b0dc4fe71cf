"""The form that all stores of energy share, for which there is an exact best response."""

from dataclasses import dataclass, fields, replace

import numpy as np

from pyomo_sharing.arrays import Floats, Ints, columns_of, rows_of
from pyomo_sharing.devices.units import Schedule

_OF_THE_LEVEL = 1e-4  # counts towards the size of a step, since the level carries its rounding along


@dataclass(frozen=True, eq=False)
class Store:
    """`level = kept * level before + drift + intake_gain * intake - release_loss * release`, within bounds.

    It takes `intake - release` kW, at linear costs per hour.
    Arrays are periods x units. Where `kept` is 0, as it must be in the first period, the store starts afresh.
    """

    names: tuple[str, str | None, str]  # of the block's variables for intake, release and level
    law: str  # the block's constraint that moves the level
    kept: Floats
    drift: Floats
    lower: Floats
    upper: Floats
    most_intake: Floats
    most_release: Floats
    intake_gain: Floats
    release_loss: Floats
    intake_cost: Floats
    release_cost: Floats
    fixed_cost: Floats

    @classmethod
    def of(
        cls, shape: tuple[int, int], names: tuple[str, str | None, str], law: str, **arrays: Floats | float
    ) -> "Store":
        """From values that broadcast to the shape. One that cannot release leaves those out."""
        given = {
            "most_release": 0.0,
            "release_loss": 1.0,
            "intake_cost": 0.0,
            "release_cost": 0.0,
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
        kept, drift, lower, upper = map(np.array, (part.kept, part.drift, part.lower, part.upper))
        first, is_cut = np.arange(count) * length, periods[:, -1] < len(level) - 1
        drift[first] += kept[first] * level[periods[:, 0] - 1]
        kept[first] = 0
        last = first[is_cut] + length - 1
        lower[last] = upper[last] = level[periods[is_cut, -1]]
        return replace(part, kept=kept, drift=drift, lower=lower, upper=upper)

    def only(self, units: Ints) -> "Store":
        if len(units) == self.kept.shape[1]:
            return self
        return Store(
            self.names, self.law, **{name: columns_of(array, units) for name, array in self.arrays().items()}
        )

    def schedule(self, intake: Floats, release: Floats, level: Floats) -> dict[str, Floats]:
        return {
            name: values for name, values in zip(self.names, (intake, release, level), strict=True) if name
        }

    def flows(self, schedule: Schedule) -> tuple[Floats, Floats]:
        intake = schedule[self.names[0]]
        return intake, schedule[self.names[1]] if self.names[1] else np.broadcast_to(0.0, intake.shape)

    def net_demand(self, schedule: Schedule, out: Floats | None = None) -> Floats:
        return np.subtract(*self.flows(schedule), out=out)

    def cost(self, schedule: Schedule) -> Floats:
        intake, release = self.flows(schedule)
        return self.intake_cost * intake + self.release_cost * release + self.fixed_cost

    def misses(self, schedule: Schedule) -> list[tuple[Floats, Floats]]:
        """The kW by which a schedule breaks the limits of power, and of the level, each with its size."""
        (intake, release), level = self.flows(schedule), schedule[self.names[2]]
        before = np.vstack([level[:1], level[:-1]])
        expected = self.kept * before + self.drift + self.intake_gain * intake - self.release_loss * release
        in_level = np.maximum(np.abs(level - expected), np.maximum(level - self.upper, self.lower - level))
        in_power = np.maximum(intake - self.most_intake, release - self.most_release)
        size = np.abs(intake) + np.abs(release)
        return [
            (np.maximum(in_power, -np.minimum(intake, release)), size),
            (in_level / self.intake_gain, size + _OF_THE_LEVEL * np.abs(level) / self.intake_gain),
        ]

    def netted(self, schedule: Schedule) -> dict[str, Floats]:
        """Without losses, going in and out at once is the same as doing neither."""
        if not self.names[1]:
            return dict(schedule)
        intake, release = self.flows(schedule)
        both = np.minimum(intake, release) * (self.intake_gain == self.release_loss)
        return self.schedule(intake - both, release - both, schedule[self.names[2]])

    @property
    def round_trip(self) -> Floats:
        """The kW released for each kW taken in, which leaves the level the same."""
        return self.intake_gain / self.release_loss

    def gain_from_overlap(self, price: Floats) -> Floats:
        """Money per kWh of extra intake that is released again at once."""
        return self.round_trip * (price - self.release_cost) - price - self.intake_cost
