"""The case without sharing, for bills and baselines: each member pays its own connection's tariff."""

from dataclasses import dataclass

import numpy as np

from pyomo_sharing.arrays import Floats, Mask
from pyomo_sharing.case import Case
from pyomo_sharing.case.demand import Demand
from pyomo_sharing.central import Dispatch
from pyomo_sharing.engine import Progress, solve_case
from pyomo_sharing.engine.batches import batches_of
from pyomo_sharing.engine.fallbacks import Fallback
from pyomo_sharing.engine.outcome import Outcome
from pyomo_sharing.engine.ties import has_flat_costs
from pyomo_sharing.errors import NotAbsorbableError, SolverError
from pyomo_sharing.market import Market
from pyomo_sharing.market.arguments import Arguments
from pyomo_sharing.networks import DC
from pyomo_sharing.networks.model import NetworkModel
from pyomo_sharing.responses.choices import Choices

_OUT_OF_REACH = 1e4  # times the highest price: what trade costs a user without a connection


def optimum_at_own_prices(
    case: Case, model: NetworkModel, needed: Mask, progress: Progress | None, shared: Outcome | None = None
) -> Outcome:
    """With even ties, and an answer in each `needed` period. A result's own scheme plays no part."""
    market = Market.of(case, model, Arguments(), is_even=True)
    schemes = [market, Dispatch(model, case.scale.tolerances, is_even=True)]
    causes: list[str] = []
    for scheme in schemes[::-1] if case.schema.own_devices else schemes:  # whose owners need a solver anyway
        if causes:
            Fallback.OTHER_SCHEME.log(case.times, causes[0])
        outcome = solve_case(case, scheme, progress=progress)
        if not (causes := [failure.cause for failure in outcome.failures if needed[failure.periods].any()]):
            return outcome
    lost = outcome.failed() & needed
    if shared is None or not outcome.failed(NotAbsorbableError)[lost].all():
        raise SolverError(f"No plans without sharing were found. {causes[0]}")
    # The `shared` plans meet the same limits within the tolerance, so these periods lie on the very edge.
    Fallback.SHARED_PLANS.log(case.times[lost], causes[0])
    outcome.choices[lost], outcome.state[lost] = shared.choices[lost], shared.state[lost]
    return outcome


@dataclass(eq=False)
class Standalone:
    """Each member by itself, with no regard for the network. Its plans are solved when first asked for."""

    case: Case
    highest_price: float  # with sharing
    _plans: Choices | None = None

    def plans(self, progress: Progress | None = None) -> Choices:
        if self._plans is None:
            self._plans = self._solved(
                _OUT_OF_REACH * max(self.highest_price, self.case.scale.price), progress
            )
        return self._plans

    def _solved(self, off_grid: float, progress: Progress | None) -> Choices:
        case = self.case
        if not has_closed_form(case):
            unlimited = case.without_network().at_own_prices(*own_prices(case, off_grid))
            return optimum_at_own_prices(unlimited, DC, np.ones(len(case.times), bool), progress).choices
        choices = Choices.blank(len(case.times), len(case.user_bus))
        for periods in batches_of(case):
            buy, sell = own_prices(batch := case.during(periods), off_grid)
            demand = Demand.of(batch.at_own_prices(buy, sell))
            elastic, curtailed = demand.respond(sell)
            choices[periods] = Choices(demand.net_demand(elastic, curtailed), elastic, curtailed)
        return choices


def has_closed_form(case: Case) -> bool:
    """Whether each user's plan alone is one formula. That curtails nothing where it gains nothing."""
    return not case.fleets and not has_flat_costs(case)


def own_prices(case: Case, off_grid: float) -> tuple[Floats, Floats]:
    """For purchases and for sales, as periods x users.

    Where exports earn more than imports cost, a user plans for the one that it would do at their mean.
    """
    buy, sell = case.rates.grid_prices(off_grid)
    if not case.tariff.is_inverted.any():
        return buy, sell
    mean = (buy + sell) / 2
    demand = Demand.of(case.at_own_prices(mean, mean))
    expected = np.where(demand.net_demand(*demand.respond(mean)) >= 0, buy, sell)
    return np.where(sell > buy, expected, buy), np.where(sell > buy, expected, sell)
