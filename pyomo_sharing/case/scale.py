"""The one scale of a case: its typical power and price, to which all tolerances are relative."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pyomo_sharing import tolerances
from pyomo_sharing.arrays import Floats, compact
from pyomo_sharing.case.contents import Contents
from pyomo_sharing.case.disutility import Curve
from pyomo_sharing.tolerances import Tolerances

# Devices take the market many rounds for each digit, so their resolution must be the same in any unit.
_MOST_USERS, _MILLIWATT = 16, 1e-6
_SPREAD = 4  # by which a case's ordinary prices differ
_LEAST_LEVEL = 1e-3  # where its prices lie so far apart that the lowest may only break ties
_WIDEST_RANGE = 1e3  # times the fixed demands and outputs: wider ranges only mean "no limit"
_USED_RANGE = 0.25  # where ranges and devices alone show the size, far less may move than they allow
_STEEPEST = 10  # times the cost of the first kW: a wide range must not set the level of prices
_DUST = 1e-8  # beside numbers of 1 or more, smaller ones are rounding and show no size
_NO_LIMIT = 1e9  # as people write it; such numbers count only if there are no others
_SAMPLE = 200  # periods, and users, that show a case's size


@dataclass(frozen=True)
class Scale:
    power: float  # of a typical user, in kW
    largest_power: float  # that any one user is given, or must be able to serve
    line_limit: float  # a typical one, or infinite
    price: float  # a typical one
    resolution: float  # the kW that count as nothing

    @classmethod
    def of(cls, case: Contents) -> "Scale":
        def sample(column: str) -> Floats:
            values = case.values(column)
            return values[:: -(-len(values) // _SAMPLE), :: -(-values.shape[1] // _SAMPLE) or 1]

        powers = [sample(name) for name in ("fixed_demand", "renewable", "elastic_min", "elastic_max")]
        of_devices = _of_devices(case, "kW", _SAMPLE)
        fixed = _typical(*powers[:2])
        given = fixed or _typical(*of_devices) or np.inf
        power = min(_typical(*powers, *of_devices) or 1.0, _WIDEST_RANGE * given)
        moving = power if fixed else power * _USED_RANGE
        levels = [
            _typical(sample("import_price")),
            _typical(sample("export_price")),
            _typical(_marginal_costs(case, sample, power)),
        ]
        levels = [level for level in levels if level] or [
            _typical(sample("curtailment_cost"), *_of_devices(case, "money/kWh", _SAMPLE)) or 1.0
        ]
        # A penalty must not set the level, and neither must a cost that only breaks ties.
        least = _LEAST_LEVEL if max(levels) > min(levels) / _LEAST_LEVEL else 0.0
        level = min(max(levels), max(_SPREAD * min(levels), least))
        users = len(case.user_bus)
        if case.fleets:
            resolution = tolerances.RESOLUTION * moving * min(users, _MOST_USERS) / _MOST_USERS**0.5
        else:
            resolution = min(tolerances.RESOLUTION * moving * users**0.5, _MILLIWATT)
        line_limit = _typical(case.table("lines")["limit"].to_numpy()) or np.inf
        return cls(moving, _largest(case) or moving, line_limit, level, resolution)

    @property
    def tolerances(self) -> Tolerances:
        return Tolerances(self.resolution, self.price)


def _marginal_costs(case: Contents, sample: Callable[[str], Floats], power: float) -> Floats:
    alpha1, alpha2 = sample("alpha1"), sample("alpha2")
    lower, upper = sample("elastic_min"), sample("elastic_max")

    def at(demand: Floats) -> Floats:
        marginal = np.abs(alpha2) + np.abs(2 * alpha1 * demand)
        for name, members in case.families.items():
            if name != "quadratic":
                chosen = members[:: -(-len(members) // _SAMPLE)]
                slope = Curve(name, case.disutilities[name])(demand, alpha1, alpha2)[1]
                marginal[:, chosen] = np.abs(slope[:, chosen])
        return marginal[lower < upper]

    usual, first = at(np.clip(power, lower, upper)), at(np.clip(0.0, lower, upper))
    return np.where(first > 0, np.minimum(usual, _STEEPEST * first), usual)


def _of_devices(case: Contents, unit: str, rows: int | None = None) -> list[Floats]:
    """The devices' columns in this unit, down to so many rows."""
    devices = [device for device in case.schema.devices if len(case.table(device.name))]
    return [
        case.table(d.name)[c.name].to_numpy()[:rows] for d in devices for c in d.columns if c.unit == unit
    ]


def _largest(case: Contents) -> float:
    """Ranges are left out, since they may only mean "no limit"."""
    given = [compact(case.values(name)) for name in ("fixed_demand", "renewable")]
    given += _of_devices(case, "kW")
    return max(float(np.abs(values).max(initial=0, where=np.abs(values) < _NO_LIMIT)) for values in given)


def _typical(*arrays: Floats) -> float:
    """The lower median of the sizes, or 0 if there are none."""
    sizes = np.abs(np.concatenate([np.zeros(0), *(array.ravel() for array in arrays)]))
    sizes = np.sort(sizes[(sizes > 0) & (sizes < np.inf)])
    if len(sizes) and sizes[0] < _NO_LIMIT:
        sizes = sizes[sizes < _NO_LIMIT]
    sizes = sizes[sizes >= _DUST * min(sizes.max(initial=0), 1.0)]
    return float(sizes[(len(sizes) - 1) // 2]) if len(sizes) else 0.0
