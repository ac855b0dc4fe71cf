"""One answer for one case: lexicographic optimisation, from any cheapest plan to the most even one."""

from dataclasses import replace

import numpy as np

from pyomo_sharing.arrays import Floats, Mask
from pyomo_sharing.case import Case
from pyomo_sharing.case.demand import Demand
from pyomo_sharing.engine.batches import Horizons, batches_of
from pyomo_sharing.engine.fallbacks import Fallback
from pyomo_sharing.engine.outcome import Outcome, TiePrices
from pyomo_sharing.engine.scheme import Cheapest, Scheme
from pyomo_sharing.errors import CaseError
from pyomo_sharing.responses.households import Households
from pyomo_sharing.responses.tie_break import TieBreak
from pyomo_sharing.solvers.tiling.case_tiles import Templates
from pyomo_sharing.text import did_you_mean
from pyomo_sharing.tolerances import EVEN, TIE_SHIFT, Tolerances

TIES = ("even", "any")
_HIGH_PRICE, _HIGH_POWER = 100, 10  # times the case's own: beyond these, a horizon sets its own scale
_UNMOVED = 1e-7  # of the largest power: a smaller change is only the noise of the tie-break


def checked_ties(ties: str) -> bool:
    """Whether they are to be even."""
    if not isinstance(ties, str) or ties not in TIES:
        raise CaseError(f'ties must be "even" or "any", not "{ties}".{did_you_mean(str(ties), TIES)}')
    return ties == "even"


def made_even(batch: Case, cheapest: Cheapest, scheme: Scheme) -> Outcome:
    """A horizon for which no even plan is found keeps the first. It is uneven, as are held flows."""
    first = cheapest.outcome
    if not may_tie(batch) or first.failed().all():
        return first
    demand, horizons = Demand.of(batch), Horizons.of(batch, scheme.span)
    tie_break = tie_break_for(batch, demand, first, scheme)
    has_choice = _has_choice(batch, demand, tie_break, scheme.tolerances) | bool(first.tolls)
    tied = horizons.any(has_choice) & ~first.failed()
    if not tied.any():
        return first
    second = cheapest.with_tie_break(tie_break, tied)
    first.uneven = tied & (second.failed() | tie_break.holds_flows[:, 0])
    for failure in second.failures:
        Fallback.ANY_TIES.log(batch.times[failure.periods], failure.cause)
    first.tie_prices = TiePrices.of(batch, second)
    if first.trace is not None and second.trace is not None:
        first.trace.tie_rounds = int(second.trace.rounds.max())

    if second.failed()[tied].all():
        return first

    # Prices that fit one cheapest plan fit all. A plan that hardly moved is kept, since it is the more exact.
    # With losses the squares also shift flows that those have fixed, by a little more.
    moved, noise = np.zeros(len(tied), bool), _UNMOVED if scheme.model.is_convex else EVEN
    for before, after in zip(_decided(batch, first), _decided(batch, second), strict=True):
        moved |= np.abs(after - before).max(axis=1) > noise * tie_break.power[:, 0]
    moved = horizons.any(moved) & tied & ~second.failed()
    first.choices[moved] = replace(second.choices[moved], meter_price=None)
    first.state[moved] = second.state[moved].at_prices_of(first.state[moved])
    if first.tolls and second.tolls and moved.any():
        first.tolls = replace(first.tolls, values=second.tolls.values)
    return first


def _decided(batch: Case, outcome: Outcome) -> list[Floats]:
    """The powers that the rule looks at. A store can waste less while its home's net demand stays."""
    choices = outcome.choices
    stores = ((fleet.device.name, fleet.store.names) for fleet in batch.fleets if fleet.store)
    discharges = [choices.schedules[name][discharge] for name, (_, discharge, _) in stores if discharge]
    return [choices.net_demand, choices.elastic, choices.curtailed, *discharges]


def may_tie(case: Case) -> bool:
    """Without devices, curtailment or flat costs, there is only one cheapest plan."""
    return bool(case.fleets) or bool(case.may_curtail.any()) or has_flat_costs(case)


def has_flat_costs(case: Case) -> bool:
    """Whether some elastic demand's cost is not strictly convex."""
    demands = (Demand.of(case.during(periods)) for periods in batches_of(case, any_length=True))
    return any(demand.least_curvature(with_curtailment=False) <= 0 for demand in demands)


def uneven_periods(batch: Case, outcome: Outcome, scheme: Scheme, templates: Templates) -> Mask:
    """Those in which a user would leave its plan at the prices of the tie-break. For joined windows."""
    assert outcome.tie_prices is not None
    tie_break = tie_break_for(batch, Demand.of(batch), outcome, scheme)
    households = Households(batch, templates, tie_break=tie_break)
    choices = replace(outcome.choices, meter_price=outcome.tie_prices.at_meter)
    sensitivity = np.broadcast_to(1 / tie_break.weight, choices.net_demand.shape)
    again = households.proximal_step(choices, outcome.tie_prices.at_bus, sensitivity)
    of_stores = households.taken_by_stores(choices)
    of_meters = np.abs(again.net_demand - choices.net_demand).max(axis=1)
    of_stores -= households.taken_by_stores(again)
    return np.maximum(of_meters, np.abs(of_stores).max(axis=1, initial=0)) > EVEN * tie_break.power[:, 0]


def tie_break_for(batch: Case, demand: Demand, first: Outcome, scheme: Scheme) -> TieBreak:
    tolerances, horizons = scheme.tolerances, Horizons.of(batch, scheme.span)

    def highest(values: Floats) -> Floats:
        return horizons.max(np.where(first.failed(), 0.0, np.abs(values).max(axis=1)))[:, None]

    selling = first.selling_price(batch)
    buying = selling + batch.rates.fee if batch.rates.has_fee else selling
    price = np.maximum(np.maximum(highest(selling), highest(buying)), tolerances.price_level)
    largest_shift = TIE_SHIFT * np.maximum(tolerances.price_level, price / _HIGH_PRICE)
    weight = largest_shift / np.maximum(
        batch.scale.largest_power, highest(first.choices.net_demand) / _HIGH_POWER
    )

    # A strictly convex cost has one best demand. Holding it keeps the squares from shifting it.
    elastic = first.choices.elastic
    with np.errstate(all="ignore"):  # a period without an answer may lie outside a logarithm's domain
        is_held = (2 * demand.quadratic_at(elastic).alpha1 > weight) | batch.user_ids.isin(
            scheme.participants
        )
    # Where losses pay, the problem is not convex, and the squares could lead to another local optimum.
    # At the edge of what the grid can carry, the slightest move would change the prices.
    holds_flows = np.zeros((len(weight), 1), bool)
    if not scheme.model.is_convex:
        of_losses = batch.tariff.price_of_losses(first.state.price)
        toll = np.max(np.atleast_2d(first.toll_on("apparent_loss", len(batch.lines))), axis=1, initial=0)
        is_extreme = of_losses + toll[:, None] > _HIGH_PRICE * tolerances.price_level
        holds_flows[:, 0] = ((of_losses < -tolerances.price(of_losses)) | is_extreme).any(axis=1)
        if first.tolls:  # their periods are cleared together
            holds_flows[:] = holds_flows.any()
    return TieBreak(
        weight, largest_shift, price, np.where(is_held, elastic, np.nan), holds_flows, selling, buying
    )


def _has_choice(batch: Case, demand: Demand, tie_break: TieBreak, tolerances: Tolerances) -> Mask:
    """The periods in which some user may have several best answers to its price."""
    if batch.fleets:
        return np.ones(len(batch.times), bool)
    margin = tolerances.price(tie_break.selling)

    def is_at_the_price(cost: Floats) -> Mask:
        return (tie_break.selling - margin <= -cost) & (-cost <= tie_break.buying + margin)

    is_flat = np.isnan(tie_break.elastic) & (demand.lower < demand.upper)
    slope = demand.quadratic_at(demand.lower).alpha2
    has_choice = is_flat & is_at_the_price(slope) | (demand.curtailable > 0) & is_at_the_price(
        demand.curtailment_cost
    )
    return np.asarray(has_choice.any(axis=1))
