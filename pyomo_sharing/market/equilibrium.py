"""Checks Definition 1 on a market's answer, with no trust in the rounds that led to it."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from pyomo_sharing.arrays import Floats, Mask
from pyomo_sharing.case import Case
from pyomo_sharing.market.costs import best_choices, own_cost
from pyomo_sharing.market.devices import Devices
from pyomo_sharing.market.operator_side import Operator
from pyomo_sharing.market.outcome import Outcome

_ALLOWED = 1e-5  # of the market's own volume, price level or turnover
_LEAST_LEVEL = 1e-4  # of prices, so that a market without costs is not judged on its rounding
_PERIODS_AT_ONCE = 500


@dataclass(frozen=True)
class Equilibrium:
    """How far an answer is from a generalized Nash equilibrium."""

    deviation_gain: float  # money that the best-placed user would save by another choice
    price_error: float  # money per kWh between the prices and those that problem (3) gives for the bids
    imbalance: float  # kW by which an island's net demand misses its import
    limit_excess: float  # kW by which a limit is broken
    faults: tuple[str, ...]  # one sentence for each of the four that is too large

    @property
    def holds(self) -> bool:
        return not self.faults

    def __str__(self) -> str:
        if self.faults:
            return f"Not an equilibrium: {'; '.join(self.faults)}."
        return (
            "Equilibrium verified: no user gains by deviating, the prices are optimal for the bids, "
            "the market balances and the limits hold."
        )


def check_equilibrium(
    case: Case, network: str, outcome: Outcome, solved: Mask, participants: Collection[str] = ()
) -> Equilibrium:
    """Participants' costs are private, so their choices are taken as best."""
    choices, state, devices = outcome.choices, outcome.state, Devices.of(case)
    price = np.take(state.price, case.user_bus, axis=1) * solved[:, None]
    best = best_choices(case, devices, price)
    chosen_cost, best_cost = (
        (own_cost(case, devices, c) + price * c.net_demand * case.period_hours)[solved]
        for c in (choices, best)
    )
    known = ~case.user_ids.isin(participants) if participants else np.ones(len(case.user_bus), bool)
    gain = (chosen_cost - best_cost).sum(axis=0).max(initial=0, where=known)
    out_of_range = np.maximum(choices.elastic - devices.upper, devices.lower - choices.elastic)

    volume = (np.abs(choices.net_demand) + np.abs(devices.inflexible))[solved].sum(axis=1).max() or 1.0
    level = max(np.abs(price).max(), np.abs(devices.alpha2).mean(), _LEAST_LEVEL)
    price_error, imbalance, excess = _operator_errors(
        case, network, outcome, solved, volume / level / len(known)
    )
    excess = max(excess, out_of_range[solved].max(initial=0, where=known))
    turnover = volume * level * solved.sum() * case.period_hours / np.sqrt(len(known))
    verdicts = [
        (gain / turnover, f"a user would save {gain:.3g} {case.settings.currency} by deviating"),
        (price_error / level / 10, f"the prices are {price_error:.3g} from those that the bids call for"),
        (imbalance / volume, f"the market is {imbalance:.3g} kW out of balance"),
        (excess / volume, f"a limit is broken by {excess:.3g} kW"),
    ]
    faults = tuple(fault for size, fault in verdicts if not size <= _ALLOWED)
    return Equilibrium(float(gain), price_error, imbalance, float(excess), faults)


def _operator_errors(
    case: Case, network: str, outcome: Outcome, solved: Mask, sensitivity: float
) -> list[float]:
    """The largest price error, imbalance and excess.

    By Proposition 1 the sensitivity does not matter. One on the market's own scale is used, since a very
    small or large one would hide errors in prices or in quantities.
    """
    operator = Operator(case.network(network), case.user_bus)
    flow, grid, every = operator.power_flow, operator.network.values, np.flatnonzero(solved)
    errors: list[list[Floats]] = []
    for periods in np.array_split(every, -(-len(every) // _PERIODS_AT_ONCE)):
        demand, state = operator.at_buses(outcome.choices.net_demand[periods]), outcome.state[periods]
        slope = np.broadcast_to(sensitivity * operator.users_at, demand.shape)
        called_for = operator.clear(periods, demand + slope * state.price, slope).price
        withdrawal = operator.withdrawal(demand, state.imported)
        level = flow.limited(withdrawal, periods)
        excess = [
            level - flow.upper[periods],
            flow.lower[periods] - level,
            state.imported - grid("import_limit")[periods],
            -state.imported - grid("export_limit")[periods],
        ]
        price_error = np.abs(called_for - state.price)[:, operator.users_at > 0]
        errors.append(
            [
                price_error.max(),
                np.abs(operator.in_islands(withdrawal)).max(),
                np.hstack(excess).max(initial=0),
            ]
        )
    return np.max(errors, axis=0).tolist()
