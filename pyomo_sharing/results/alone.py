"""The members when nothing is shared: each pays its nearest connection's tariff on its own net demand."""

import numpy as np

from pyomo_sharing.arrays import NOISE, Floats, Mask
from pyomo_sharing.case import Case
from pyomo_sharing.central import Dispatch
from pyomo_sharing.engine import Progress, solve_case
from pyomo_sharing.engine.batches import batches_of
from pyomo_sharing.engine.certificate import Allowance
from pyomo_sharing.engine.outcome import Outcome
from pyomo_sharing.engine.ties import has_flat_costs
from pyomo_sharing.errors import SolverError
from pyomo_sharing.formulation.demand import Demand
from pyomo_sharing.market import Market
from pyomo_sharing.responses.choices import Choices


def optimum_at_own_prices(
    case: Case, network: str, allowance: Allowance, needed: Mask, progress: Progress | None = None
) -> Outcome:
    """With even ties, and an answer in each `needed` period. A result's own scheme plays no part."""
    schemes = [Market.of(case, network, allowance), Dispatch(network, allowance, is_even=True)]
    for scheme in schemes[::-1] if case.schema.own_devices else schemes:  # whose owners need a solver anyway
        outcome = solve_case(case, scheme, progress=progress)
        if not (causes := [failure.cause for failure in outcome.failures if needed[failure.periods].any()]):
            return outcome
    raise SolverError(f"No plans without sharing were found. {causes[0]}")


def plans_alone(
    case: Case, allowance: Allowance, deterrent: float, progress: Progress | None = None
) -> Choices:
    """They ignore the network. Without a connection, trade is priced out of reach by `deterrent`."""
    if has_closed_form(case):
        choices = Choices.blank(len(case.times), len(case.user_bus))
        for periods in batches_of(case):
            buy, sell = own_prices(batch := case.during(periods), deterrent)
            demand = Demand.of(batch.at_own_prices(buy, sell))
            elastic, curtailed = demand.respond(sell)
            choices[periods] = Choices(demand.net_demand(elastic, curtailed), elastic, curtailed)
        return choices
    unlimited = case.without_network().at_own_prices(*own_prices(case, deterrent))
    return optimum_at_own_prices(unlimited, "dc", allowance, np.ones(len(case.times), bool), progress).choices


def has_closed_form(case: Case) -> bool:
    """Whether each user's plan alone is one formula. That curtails nothing where it gains nothing."""
    return not case.fleets and not has_flat_costs(case)


def own_prices(case: Case, off_grid: float) -> tuple[Floats, Floats]:
    """For purchases and for sales, as periods x users.

    Where exports earn more than imports cost, a user plans for the one that it would do at their mean.
    """
    buy = case.at_users(case.values("import_price"), off_grid)
    sell = case.at_users(case.values("export_price"), -off_grid)
    if not case.network().tariff.is_inverted.any():
        return buy, sell
    mean = (buy + sell) / 2
    demand = Demand.of(case.at_own_prices(mean, mean))
    expected = np.where(demand.net_demand(*demand.respond(mean)) >= 0, buy, sell)
    return np.where(sell > buy, expected, buy), np.where(sell > buy, expected, sell)


def payment_alone(case: Case, net_demand: Floats) -> Floats:
    """Money by period and user. It is NaN where a user without a connection does not balance."""
    buy, sell = case.at_users(case.values("import_price")), case.at_users(case.values("export_price"))
    payment = np.where(net_demand > 0, buy, sell) * net_demand * case.period_hours
    if len(stranded := np.flatnonzero(case.user_connection < 0)):
        noise = NOISE * max(Allowance.of(case).largest_power, 1)
        payment[:, stranded] = np.where(np.abs(net_demand[:, stranded]) > noise, np.nan, 0.0)
    return payment
