"""The centralized problem in other tools, each in a sparse form that suits it.

They start from plain arrays with buses as integers, and return the price at each bus.
"""

import logging
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import piqp
from scipy import sparse

from pyomo_sharing import Case
from pyomo_sharing.arrays import Floats, Ints


class PeerError(Exception):
    """The other tool found no answer."""


@dataclass(frozen=True)
class Arrays:
    """A radial case. With several periods, it has an unlimited grid connection at bus 0."""

    buses: int
    bus: Ints
    inflexible: Floats  # periods x users
    lower: Floats
    upper: Floats
    alpha1: Floats
    alpha2: Floats
    start: Ints
    end: Ints
    limit: Floats

    @classmethod
    def of(cls, case: Case) -> "Arrays":
        users, topology = case.users, case.topology
        inflexible = case.values("fixed_demand") - np.nan_to_num(case.values("renewable"))
        columns = (users[name].to_numpy() for name in ("elastic_min", "elastic_max", "alpha1", "alpha2"))
        lines = topology.from_bus, topology.to_bus, case.lines["limit"].to_numpy()
        return cls(len(topology.buses), case.user_bus, inflexible, *columns, *lines)  # type: ignore[call-arg]

    def at(self, bus: Ints) -> sparse.csc_matrix:
        return sparse.csc_matrix((np.ones(len(bus)), bus, np.arange(len(bus) + 1)), (self.buses, len(bus)))

    def inflow(self) -> sparse.csc_matrix:
        return self.at(self.end) - self.at(self.start)


def by_piqp(data: Arrays) -> Floats:
    users, nothing = data.at(data.bus), np.zeros(len(data.limit))
    solver = piqp.SparseSolver()
    solver.setup(
        P=sparse.diags(np.concatenate([2 * data.alpha1, nothing]), format="csc"),
        c=np.concatenate([data.alpha2, nothing]),
        A=sparse.hstack([users, -data.inflow()], format="csc"),
        b=-(users @ data.inflexible[0]),
        x_l=np.concatenate([data.lower, -data.limit]),
        x_u=np.concatenate([data.upper, data.limit]),
    )
    solver.solve()
    return np.array(solver.result.y)


def by_cvxpy(data: Arrays, tariff: tuple[float, float] | None = None) -> Floats:
    """One parametrised model, solved for each period."""
    import cvxpy as cp

    users = data.at(data.bus)
    demand, flow = cp.Variable(len(data.bus)), cp.Variable(len(data.limit))
    needs = data.inflexible @ users.T
    need: Any = cp.Parameter(data.buses) if len(needs) > 1 else needs[0]
    cost, supply = data.alpha1 @ cp.square(demand) + data.alpha2 @ demand, data.inflow() @ flow
    if tariff:
        bought, sold = cp.Variable(nonneg=True), cp.Variable(nonneg=True)
        cost += tariff[0] * bought - tariff[1] * sold
        supply += np.eye(data.buses)[0] * (bought - sold)
    balance = users @ demand + need == supply
    limits = [demand >= data.lower, demand <= data.upper, flow >= -data.limit, flow <= data.limit]
    problem, prices = cp.Problem(cp.Minimize(cost), [balance, *limits]), []
    for values in needs:
        if len(needs) > 1:
            need.value = values
        problem.solve(solver=cp.CLARABEL)
        prices.append(balance.dual_value)
    return np.array(prices)


def by_pypsa(data: Arrays) -> Floats:
    """Each elastic demand is a generator of its negative."""
    import pypsa

    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore")
    names = np.arange(data.buses).astype(str)
    network: Any = pypsa.Network()
    network.add("Bus", names)
    network.add(
        "Line",
        np.arange(len(data.limit)).astype(str),
        bus0=names[data.start],
        bus1=names[data.end],
        x=1,
        s_nom=data.limit,
    )
    network.add("Load", names, bus=names, p_set=data.at(data.bus) @ data.inflexible[0])
    network.add(
        "Generator",
        np.arange(len(data.bus)).astype(str),
        bus=names[data.bus],
        p_nom=1,
        p_min_pu=-data.upper,
        p_max_pu=-data.lower,
        marginal_cost=-data.alpha2,
        marginal_cost_quadratic=data.alpha1,
    )
    status, _ = network.optimize(
        solver_name="highs", log_to_console=False, solver_options={"output_flag": False}
    )
    if status != "ok":
        raise PeerError
    return network.buses_t.marginal_price[names].to_numpy()[0]
