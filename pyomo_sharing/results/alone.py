"""Each user by itself: the same devices, run at their best against the tariff of its nearest connection."""

import numpy as np

from pyomo_sharing.arrays import NOISE, Floats
from pyomo_sharing.case import Case
from pyomo_sharing.formulation.demand import Demand
from pyomo_sharing.responses.choices import Choices
from pyomo_sharing.responses.households import Households
from pyomo_sharing.responses.offer import Tariff
from pyomo_sharing.results.series import batches_of
from pyomo_sharing.solvers.case_tiles import Templates


def plans_alone(case: Case, templates: Templates, deterrent: float) -> Choices:
    """They ignore the network's limits. Without a connection, trade is priced out of reach by `deterrent`."""
    choices = Choices.blank(len(case.times), len(case.user_bus))
    for periods in batches_of(case):
        choices[periods] = plans_of(Households(case.during(periods), templates), deterrent)
    return choices


def plans_of(households: Households, deterrent: float) -> Choices:
    """The same for one batch."""
    return households.answer(_tariff_to_plan_for(households.batch, households.demand, deterrent))


def payment_alone(case: Case, net_demand: Floats) -> Floats:
    """Money by period and user. It is NaN where a user without a connection does not balance."""
    buy, sell = case.at_users(case.values("import_price")), case.at_users(case.values("export_price"))
    payment = np.where(net_demand > 0, buy, sell) * net_demand * case.period_hours
    if len(stranded := np.flatnonzero(case.user_connection < 0)):
        payment[:, stranded] = np.where(np.abs(net_demand[:, stranded]) > NOISE, np.nan, 0.0)
    return payment


def _tariff_to_plan_for(batch: Case, demand: Demand, deterrent: float) -> Tariff:
    """Where exports earn more than imports cost, a user plans for the one that it would do at their mean."""
    buy = batch.at_users(batch.values("import_price"), deterrent)
    sell = batch.at_users(batch.values("export_price"), -deterrent)
    if not batch.network().tariff.is_inverted.any():
        return Tariff(buy, sell)
    mean = (buy + sell) / 2
    expected = np.where(demand.net_demand(*demand.go_alone(mean, mean)) >= 0, buy, sell)
    return Tariff(np.where(sell > buy, expected, buy), np.where(sell > buy, expected, sell))
