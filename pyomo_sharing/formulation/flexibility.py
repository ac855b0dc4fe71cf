"""Constraints (1b) to (1e) with the renewable output set free, for questions about what can be absorbed.

Only sums of limits matter to those questions, so one user of the users' block stands for all at a bus.
"""

from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from scipy import sparse

from pyomo_sharing.arrays import Floats, Mask
from pyomo_sharing.case import Case
from pyomo_sharing.case.disutility import FAMILIES
from pyomo_sharing.components import Data, Relation, by_period, instantiate, series
from pyomo_sharing.formulation.users import add_users
from pyomo_sharing.networks.model import NetworkModel

_USER_SERIES = ("fixed_demand", "renewable", "elastic_min", "elastic_max")


def flexibility_model(model: NetworkModel | None) -> pyo.AbstractModel:
    """The least change that makes the output absorbable. With no network, each bus balances alone."""
    m = pyo.AbstractModel("flexibility")
    m.periods = pyo.Set()
    m.buses = pyo.Set()
    m.sites = pyo.Set(within=m.buses)  # the buses with users
    m.user_at = pyo.Param(m.sites, within=pyo.Any)  # the one that stands for all
    add_users(m, FAMILIES)  # its `renewable` is the output that may be curtailed
    m.firm_output = series(m.sites, m.periods)  # the output that may not

    m.raised = pyo.Var(m.sites, m.periods, bounds=(0, None))  # renewable output
    m.lowered = pyo.Var(m.sites, m.periods, bounds=(0, None))
    m.shed = pyo.Var(m.sites, m.periods, bounds=(0, None))  # demand that users cannot do without
    m.dumped = pyo.Var(m.sites, m.periods, bounds=(0, None))  # generation that cannot be turned down

    m.output_left = pyo.Constraint(m.sites, m.periods, rule=output_left)
    if model is None:
        m.self_sufficiency = pyo.Constraint(m.sites, m.periods, rule=lambda m, *i: withdrawal(m, *i) == 0)
    else:
        model.add_block(m, withdrawal)
    m.change = pyo.Objective(
        rule=lambda m: sum(m.raised[i] + m.lowered[i] + m.shed[i] + m.dumped[i] for i in m.raised)
    )
    return m


def withdrawal(m: pyo.Block, bus: str, t: int) -> Any:
    if bus not in m.sites:
        return 0
    output = m.firm_output[bus, t] + m.raised[bus, t] - m.lowered[bus, t]
    return m.purchase[m.user_at[bus], t] - output - m.shed[bus, t] + m.dumped[bus, t]


def output_left(m: pyo.Block, bus: str, t: int) -> Relation:
    """Output that is gone cannot be curtailed as well."""
    user = m.user_at[bus]
    if user not in m.curtailers:
        return pyo.Constraint.Skip
    return m.lowered[bus, t] + m.curtailed[user, t] <= m.firm_output[bus, t] + m.renewable[user, t]


class BusTotals:
    """A case's users, summed over each site: a bus that has any. Series are periods x sites."""

    def __init__(self, case: Case) -> None:
        self.case = case
        occupied = np.bincount(case.user_bus, minlength=len(case.topology.buses)) > 0
        self.sites, self.site_bus = case.topology.buses[occupied], np.flatnonzero(occupied)
        self.user_site = (np.cumsum(occupied) - 1)[case.user_bus]
        firm, output = case.is_prosumer & ~case.may_curtail, case.values("renewable")
        self.has_firm, self.has_curtailer = self.holds(firm), self.holds(case.may_curtail)
        self.has_prosumer = self.has_firm | self.has_curtailer
        self.prosumer_sites = pd.unique(self.user_site[case.is_prosumer])  # in the order of the users
        self.series = {
            **{
                name: self.total(case.values(name)) for name in ("fixed_demand", "elastic_min", "elastic_max")
            },
            "renewable": self.total(output, case.may_curtail),
            "firm_output": self.total(output, firm),
        }
        self.output = self.series["renewable"] + self.series["firm_output"]

    def holds(self, users: Mask) -> Mask:
        """The sites with one of these users."""
        return np.bincount(self.user_site[users], minlength=len(self.sites)) > 0

    def total(self, values: Floats, users: Mask | None = None) -> Floats:
        """Periods x users, summed over these users of each site."""
        chosen = np.arange(len(self.user_site)) if users is None else np.flatnonzero(users)
        if len(values) == 1 or values.strides[0] == 0:  # the same in every period
            row = np.bincount(self.user_site[chosen], values[0][chosen], len(self.sites)).astype(float)
            return np.broadcast_to(row, (len(values), len(row)))
        shape = (len(self.sites), len(self.user_site))
        members = sparse.csr_matrix((np.ones(len(chosen)), (self.user_site[chosen], chosen)), shape)
        return (members @ values.T).T


def flexibility_instance(totals: BusTotals, model: NetworkModel | None) -> pyo.ConcreteModel:
    """One period with the users' series at 0. Users are numbered like the sites."""
    sites, case = totals.sites.tolist(), totals.case
    users, curtailers = list(range(len(sites))), np.flatnonzero(totals.has_curtailer).tolist()

    def zeros(ids: list[Any]) -> dict[Any, float]:
        return by_period(ids, np.zeros((1, len(ids))))

    data: Data = {
        "periods": [0],
        "buses": sites,
        **(model.data(case.network.under(case.tariff.without_prices()).during(slice(1))) if model else {}),
        "sites": sites,
        "user_at": dict(zip(sites, users, strict=True)),
        "firm_output": zeros(sites),
        "users": users,
        "family": dict.fromkeys(users, "quadratic"),
        **dict.fromkeys((*_USER_SERIES, "alpha1", "alpha2"), zeros(users)),
        "curtailers": curtailers,
        "curtailment_cost": zeros(curtailers),
    }
    return instantiate(flexibility_model(model), data)
