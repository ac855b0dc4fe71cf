"""The tiles of a case: Pyomo builds one user of each kind, one unit of each device and one period."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from pyomo_sharing.arrays import Floats, Ints
from pyomo_sharing.case import Case
from pyomo_sharing.case.disutility import FAMILIES, Disutility
from pyomo_sharing.case.network import Network
from pyomo_sharing.devices import Device, Fleet, Schedule
from pyomo_sharing.devices.store import Store
from pyomo_sharing.errors import CaseError
from pyomo_sharing.formulation.devices import DeviceData
from pyomo_sharing.formulation.templates import meter_template, network_template, user_template
from pyomo_sharing.networks.model import NetworkModel
from pyomo_sharing.solvers.compiling.compiled import CompiledModel
from pyomo_sharing.solvers.convexity.verdict import seems_convex
from pyomo_sharing.solvers.tiling.device_templates import UnitModel
from pyomo_sharing.solvers.tiling.store_block import StoreBlock
from pyomo_sharing.solvers.tiling.tiles import Link, Tile

_USER_SERIES = ("fixed_demand", "renewable", "elastic_min", "elastic_max", "alpha1", "alpha2")


@dataclass(frozen=True, eq=False)
class Placed:
    """A tile of users or units. Each entry of each copy has a period, and each copy a user or unit."""

    tile: Tile
    link: str
    periods: Ints  # entries x copies
    members: Ints  # by copy: the position among the users, or in the fleet
    users: Ints  # by copy

    @property
    def places(self) -> tuple[Ints, Ints]:
        """An index into periods x members."""
        return self.periods, self.members

    def linked(self, row_of_user: Ints) -> Link:
        """`row_of_user` is periods x all users."""
        return Link(self.tile, self.tile.rows(self.link), row_of_user[self.periods, self.users])


@dataclass(frozen=True, eq=False)
class FleetTiles:
    fleet: Fleet
    parts: Sequence[tuple[Placed, UnitModel]]

    def net_demand_and_cost(self, schedule: Schedule) -> tuple[Floats, Floats]:
        net_demand, cost = np.zeros((2, len(self.fleet.units.times), len(self.fleet)))
        for placed, model in self.parts:
            chosen = {f"b.{name}": schedule[name][placed.places] for name in model.variables}
            net_demand[placed.places], cost[placed.places] = model.evaluate(
                {**placed.tile.values, **chosen}, placed.tile.copies
            )
        return net_demand, cost

    def misses(self, schedule: Schedule) -> list[tuple[Floats, Floats]]:
        """For each unit in each run of periods, its worst broken constraint and the size of its terms."""
        miss, size = np.zeros((2, len(self.fleet.units.times), len(self.fleet)))
        for placed, model in self.parts:
            tile, program = placed.tile, placed.tile.program
            x = self.point(placed, model, schedule)
            activity = program.matrix @ x
            in_rows = np.maximum(activity - program.row_upper, program.row_lower - activity)
            in_rows[tile.rows(placed.link)] = 0
            misses = np.concatenate([in_rows, np.maximum(x - program.upper, program.lower - x)]).reshape(
                -1, tile.copies
            )
            sizes = np.concatenate([abs(program.matrix) @ np.abs(x), np.abs(x)]).reshape(-1, tile.copies)
            worst = (misses / (1 + sizes)).argmax(axis=0), np.arange(tile.copies)
            miss[placed.places], size[placed.places] = misses[worst], sizes[worst]
        return [(miss, size)]

    @staticmethod
    def point(placed: Placed, model: UnitModel, schedule: Schedule) -> Floats:
        """A schedule as the variables of a tile's program."""
        x = np.zeros(len(placed.tile.program.cost))
        for name in model.variables:
            x[placed.tile.columns(f"b.{name}")] = schedule[name][placed.places]
        return x


class Templates:
    """Compiles each template of one case once."""

    def __init__(self) -> None:
        self._users: dict[tuple[str, bool], CompiledModel] = {}
        self._units: dict[tuple[Device, int], UnitModel | None] = {}
        self._stores: dict[Device, StoreBlock] = {}
        self._network: CompiledModel | None = None

    def __reduce__(self) -> tuple[type, tuple[()]]:
        """Compiled models cannot be pickled, so another process compiles its own."""
        return Templates, ()

    def network(self, network: Network, model: NetworkModel) -> Tile:
        """Its entries are ids, and its copies the periods."""
        series = model.series(network)
        if self._network is None:
            self._network = CompiledModel(network_template(network, model), list(series))
        return Tile(self._network, network.periods, {name: values.T for name, values in series.items()})

    def store(self, fleet: Fleet) -> Store:
        """A fleet of stores as its Pyomo block has it."""
        if fleet.device not in self._stores:
            self._stores[fleet.device] = StoreBlock(fleet)
        return self._stores[fleet.device].store(fleet)

    def users(self, batch: Case, users: Ints) -> Iterator[Placed]:
        periods = len(batch.times)
        columns = {name: batch.values(name) for name in (*_USER_SERIES, "curtailment_cost")}
        for name, is_member in batch.families.items():
            for curtails in (False, True):
                if not len(members := users[is_member[users] & (batch.may_curtail[users] == curtails)]):
                    continue
                if (name, curtails) not in self._users:
                    compile_user = _built_in_user if name in FAMILIES else _user
                    self._users[name, curtails] = compile_user(batch.disutilities[name], curtails)
                values = {n: columns[n][:, members].reshape(1, -1) for n in _user_series(curtails)}
                values["renewable"] = np.nan_to_num(values["renewable"])
                tile = Tile(self._users[name, curtails], periods * len(members), values)
                each = np.tile(members, periods)
                yield Placed(tile, "net_demand", np.arange(periods).repeat(len(members))[None], each, each)

    def fleet(self, fleet: Fleet) -> FleetTiles:
        data = DeviceData.of(fleet)
        parts: list[tuple[Placed, UnitModel]] = []
        starts_by_length: dict[int, list[int]] = {}
        for piece in fleet.pieces:
            starts_by_length.setdefault(piece.stop - piece.start, []).append(piece.start)
        for length, starts in starts_by_length.items():
            parts += self._pieces(
                fleet, replace(data, horizon_ends=[length - 1]), np.arange(length)[:, None] + starts
            )
        if not all(seems_convex(placed.tile.program) for placed, _ in parts):
            raise CaseError(f"The cost of {fleet.device.name} is not convex over the range of its variables.")
        return FleetTiles(fleet, parts)

    def _pieces(self, fleet: Fleet, data: DeviceData, periods: Ints) -> Iterator[tuple[Placed, UnitModel]]:
        """`periods` has a column for each of the equally long pieces."""
        (length, pieces), key = periods.shape, (fleet.device, len(periods))
        if key not in self._units:
            self._units[key] = UnitModel.for_any_unit(data, length)
        if model := self._units[key]:
            when, units = periods.repeat(len(fleet), axis=1), np.tile(np.arange(len(fleet)), pieces)
            values = {
                f"b.{n}": v[None, units] if v.ndim == 1 else v[when, units]
                for n, v in data.parameters.items()
            }
            yield (
                Placed(Tile(model.compiled, len(units), values), "link", when, units, fleet.owners[units]),
                model,
            )
            return
        for piece, unit in np.ndindex(pieces, len(fleet)):
            one, when = np.array([unit]), periods[:, [piece]]
            model = UnitModel.for_this_unit(data.of_units(one, when), length)
            yield Placed(Tile(model.compiled, 1, {}), "link", when, one, fleet.owners[one]), model


def meters(values: Mapping[str, Floats], copies: int) -> Tile:
    """From an offer and a fee, where there are any, as periods x users. Its copies are in that order."""
    given = {name: array.reshape(1, -1) for name, array in values.items()}
    return Tile(_meter(tuple(values)), copies, given)


def _user_series(curtails: bool) -> list[str]:
    return [*_USER_SERIES, *["curtailment_cost"] * curtails]


def _user(family: Disutility, curtails: bool) -> CompiledModel:
    return CompiledModel(user_template(family, curtails), _user_series(curtails))


_built_in_user = cache(_user)


@cache
def _meter(parameters: tuple[str, ...]) -> CompiledModel:
    return CompiledModel(meter_template("price" in parameters, "sharing_fee" in parameters), parameters)
