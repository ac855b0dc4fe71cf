"""What a schedule of a device's units takes, costs and breaks."""

from functools import cached_property

from pyomo_sharing.arrays import Floats, adder
from pyomo_sharing.devices import Fleet, Schedule
from pyomo_sharing.solvers.tiling.case_tiles import FleetTiles, Templates


class Equipment:
    """A fleet over a run of periods. A store answers in closed form, and any other device by its tiles."""

    def __init__(self, fleet: Fleet, templates: Templates, by_block: bool = False) -> None:
        """`by_block` reads a store off its Pyomo block, and not from the device's own account of it."""
        self.fleet, self.name, self._templates = fleet, fleet.device.name, templates
        self.store = templates.store(fleet) if by_block and fleet.store else fleet.store

    @cached_property
    def _tiles(self) -> FleetTiles:
        return self._templates.fleet(self.fleet)

    def net_demand(self, schedule: Schedule) -> Floats:
        return self.store.net_demand(schedule) if self.store else self._tiles.net_demand_and_cost(schedule)[0]

    def cost(self, schedule: Schedule) -> Floats:
        """In money per hour."""
        return self.store.cost(schedule) if self.store else self._tiles.net_demand_and_cost(schedule)[1]

    def misses(self, schedule: Schedule) -> list[tuple[Floats, Floats]]:
        """By how much it breaks the block's constraints, and the size of what they hold."""
        return (self.store or self._tiles).misses(schedule)

    def add_to_owners(self, by_user: Floats, by_unit: Floats) -> None:
        if self.fleet.device.key == "user":
            by_user[:, self.fleet.owners] += by_unit
        else:
            by_user += (adder(self.fleet.owners, by_user.shape[1]) @ by_unit.T).T
