"""What happens at a breakpoint of a price curve, in words."""

from collections.abc import Iterator

import numpy as np

from pyomo_sharing.arrays import Ints
from pyomo_sharing.pricing.excerpts import Excerpt

_Words = tuple[str, str, str]  # the subject, and its lower and upper bound


class Events:
    def __init__(self, excerpt: Excerpt) -> None:
        self._words: dict[int, _Words] = {}
        case, central, first_row = excerpt.case, excerpt.central, excerpt.optimum.columns
        network, users, buses = case.network, case.user_ids, case.topology.buses

        def name(entries: Ints, subjects: list[str], lower: str, upper: str) -> None:
            pairs = zip(entries.ravel().tolist(), subjects, strict=True)
            self._words |= {entry: (subject, lower, upper) for entry, subject in pairs if entry >= 0}

        elastic, generates = central.columns("elastic")[0], case.values("elastic_max")[0] <= 0
        name(elastic[generates], users[generates].tolist(), "its greatest output", "its least output")
        name(elastic[~generates], users[~generates].tolist(), "its least demand", "its greatest demand")
        name(
            central.columns("curtailed"), [f"the curtailment of {user}" for user in users], "0", "all output"
        )
        for fleet in case.fleets:
            for variable in central.variables_of(fleet.device.name):
                subjects = [
                    f"{variable.partition('.')[2]} of {fleet.device.naming([unit])}"
                    for unit in fleet.units.ids
                ]
                name(central.columns(variable), subjects, "its least", "its most")
        for side in ("import", "export"):
            name(
                central.columns(f"{side}ed"),
                [f"the {side} at bus {bus}" for bus in buses[network.grid_bus]],
                "0",
                "its limit",
            )
        if case.rates.has_fee:
            name(central.columns("bought"), [f"the purchase of {user}" for user in users], "0", "")
            name(first_row + central.rows("buying"), [f"the sale of {user}" for user in users], "0", "")
        limited = network.lines["line"][np.isfinite(network.lines["limit"])]
        name(
            first_row + central.rows("line_limit"),
            [f"line {line}" for line in limited],
            "its limit",
            "its limit",
        )
        if "voltage_limit" in excerpt.limits.accounts.model.limits:
            subjects = [f"the voltage at bus {bus}" for bus in buses[network.is_guarded]]
            name(first_row + central.rows("voltage_limit"), subjects, "its upper limit", "its lower limit")

    def between(self, before: Ints, after: Ints) -> Iterator[str]:
        """From the sides of the entries' bounds at which they stay before the breakpoint, and after it."""
        changed = [entry for entry in np.flatnonzero(before != after).tolist() if entry in self._words]
        for verb, sides in (("reaches", after), ("leaves", before)):
            for entry in (entry for entry in changed if sides[entry]):
                subject, *bounds = self._words[entry]
                yield f"{subject} {verb} {bounds[int(sides[entry] > 0)]}"
