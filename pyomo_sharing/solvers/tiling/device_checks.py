"""Holds the tiles of a device of one's own to its real block, since tiling sees only one unit and piece."""

from collections import defaultdict

import numpy as np
import pyomo.environ as pyo

from pyomo_sharing.case import Case
from pyomo_sharing.devices import Fleet, Schedule
from pyomo_sharing.errors import CaseError
from pyomo_sharing.formulation.devices import DeviceData, fill_block
from pyomo_sharing.locks import PYOMO_LOCK, without_log
from pyomo_sharing.solvers.compiling.components import active
from pyomo_sharing.solvers.tiling.case_tiles import FleetTiles, Templates
from pyomo_sharing.solvers.tiling.device_templates import failure_of

_VALUES = 3000  # units times periods that are compared, which Pyomo builds in a fraction of a second
_FEWEST_PERIODS = 3

Figures = dict[str, list[float]]  # by the name of what they measure, in any order


def require_tileable(case: Case) -> None:
    """Compares the two at a random point, with all units, over the first periods."""
    for device in (device for device in case.schema.own_devices if len(case.table(device.name))):
        periods = max(_VALUES // len(case.table(device.name)), _FEWEST_PERIODS)
        if device.span == "horizon":
            periods = case.fleet(device).pieces[:2][-1].stop
        fleet = case.during(slice(0, min(periods, len(case.times)))).fleet(device)
        tiles, draw = Templates().fleet(fleet), np.random.default_rng(0)
        shape = len(fleet.units.times), len(fleet)
        point = {name: draw.uniform(0.5, 1, shape) for name in tiles.parts[0][1].variables}
        tiled, real = _of_tiles(tiles, point), _of_block(fleet, point)
        for name in dict.fromkeys([*real, *tiled]):
            ours, theirs = np.sort(tiled[name]), np.sort(real[name])
            if len(ours) != len(theirs) or not np.allclose(
                ours, theirs, rtol=1e-9, atol=1e-12, equal_nan=True
            ):
                raise CaseError(
                    f"The block of {device.name} cannot be repeated unit by unit: {name} differs. It must "
                    f'not link units, reach beyond its span "{device.span}" or look ids up. Put what tells '
                    "units or periods apart into a column."
                )


def _of_tiles(tiles: FleetTiles, point: Schedule) -> Figures:
    figures: Figures = defaultdict(list)
    for placed, model in tiles.parts:
        program, x = placed.tile.program, tiles.point(placed, model, point)
        activity = program.matrix @ x
        for kind, entries, slacks in (
            (
                "the constraint",
                model.compiled.constraints,
                (activity - program.row_lower, program.row_upper - activity),
            ),
            ("the range of", model.compiled.variables, (x - program.lower, program.upper - x)),
        ):
            for entry, own in zip(
                entries, np.hstack([s.reshape(-1, placed.tile.copies) for s in slacks]), strict=True
            ):
                if entry.parent_block().local_name == "b":
                    figures[f"{kind} {entry.parent_component().local_name}"] += own.tolist()
    with np.errstate(all="ignore"):
        figures["net_demand"], figures["cost"] = (
            values.ravel().tolist() for values in tiles.net_demand_and_cost(point)
        )
    return figures


def _of_block(fleet: Fleet, point: Schedule) -> Figures:
    data, device, b = DeviceData.of(fleet), fleet.device, pyo.ConcreteModel()
    b.periods = pyo.Set(initialize=range(len(fleet.units.times)))
    figures: Figures = defaultdict(list)
    with PYOMO_LOCK, without_log():
        try:
            fill_block(b, data)
            for name, values in point.items():
                for variable, value in zip(
                    b.component(name).values(), values.T.ravel().tolist(), strict=True
                ):
                    lower, upper = (variable.value,) * 2 if variable.fixed else variable.bounds
                    variable.set_value(value, skip_validation=True)
                    figures[f"the range of {name}"] += [
                        np.inf if lower is None else value - lower,
                        np.inf if upper is None else upper - value,
                    ]
            for constraint in active(b, pyo.Constraint):
                figures[f"the constraint {constraint.parent_component().local_name}"] += (
                    constraint.lslack(),
                    constraint.uslack(),
                )
            for name, term in (("net_demand", device.net_demand), ("cost", device.cost)):
                figures[name] = [_value(term(b, unit, t)) for unit in data.ids for t in b.periods]
        except Exception as error:
            raise failure_of(data, error) from error
    return figures


def _value(expression: object) -> float:
    """NaN outside a function's domain, as NumPy has it."""
    try:
        return float(pyo.value(expression))
    except (ValueError, TypeError, ArithmeticError):
        return np.nan
