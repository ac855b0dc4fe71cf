"""The centralized problem with devices as plain matrices, for PIQP and for CVXPY to solve."""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import piqp
from scipy import sparse

from pyomo_sharing import Case
from pyomo_sharing.arrays import Floats, adder
from pyomo_sharing.devices.battery import Battery
from pyomo_sharing.devices.heat_pump import HeatPump


class _Variables(NamedTuple):
    taken: Any  # from each period's buses
    lower: Floats
    upper: Floats
    cost: Floats
    curvature: Floats


_Part = tuple[list[_Variables], Any, Floats]  # with its own equations and their right-hand side


@dataclass(frozen=True)
class Matrices:
    """Minimize `curvature @ x**2 / 2 + cost @ x` with `equations @ x == level`, within bounds."""

    curvature: Floats
    cost: Floats
    equations: sparse.csc_matrix
    level: Floats
    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, case: Case) -> "Matrices":
        """A radial case with quadratic users. Every session must be delivered."""
        topology, value, curtails = case.topology, case.values, case.may_curtail
        buses, output, limit = len(topology.buses), np.nan_to_num(value("renewable")), case.lines["limit"]
        users = len(case.user_bus)
        nodes = (
            buses + users * case.rates.has_fee
        )  # a fee is on a home's sum, so each home then has its own balance
        at_user = adder(buses + np.arange(users) if case.rates.has_fee else case.user_bus, nodes)
        at_grid = adder(topology.buses.get_indexer(case.grid["bus"]), nodes)
        at_ends = adder(topology.from_bus, nodes) - adder(topology.to_bus, nodes)
        each = partial(_each_period, len(case.times))
        tariff = case.tariff.traded
        plain = [
            each(at_user, value("elastic_min"), value("elastic_max"), value("alpha2"), 2 * value("alpha1")),
            each(at_user[:, curtails], 0, output[:, curtails], value("curtailment_cost")[:, curtails]),
            each(at_ends, -limit.to_numpy(), limit.to_numpy()),
            each(-at_grid, 0, value("import_limit"), tariff["import_price"]),
            each(at_grid, 0, value("export_limit"), -value("export_price")),
        ]
        if case.rates.has_fee:
            through_meter = adder(case.user_bus, nodes) - at_user
            plain += [each(through_meter, 0, np.inf, case.rates.fee), each(-through_meter, 0, np.inf)]
        parts: list[_Part] = [
            (plain, sparse.csc_matrix((0, sum(len(kind.cost) for kind in plain))), np.zeros(0))
        ]
        for name, part in (("storage", _batteries), ("heat_pumps", _heat_pumps), ("charging", _cars)):
            if len(table := getattr(case, name)):
                parts.append(part(case, table, at_user[:, case.user_ids.get_indexer(table["user"])]))
        kinds = [kind for variables, _, _ in parts for kind in variables]
        balance = sparse.hstack([kind.taken for kind in kinds])
        equations = sparse.vstack([balance, sparse.block_diag([own for _, own, _ in parts])], format="csc")
        equations.eliminate_zeros()
        need = (value("fixed_demand") - output) @ at_user.T
        level = np.concatenate([-need.ravel(), *(level for _, _, level in parts)])
        lower, upper, cost, curvature = (np.concatenate([kind[k] for kind in kinds]) for k in range(1, 5))
        return cls(curvature, cost, equations, level, lower, upper)

    def without_fixed(self) -> tuple["Matrices", float]:
        """Without the variables that cannot move, and their cost."""
        free = self.lower < self.upper
        x = np.where(free, 0.0, self.lower)
        columns = self.equations[:, free]
        used = columns.getnnz(axis=1) > 0
        level = (self.level - self.equations @ x)[used]
        bounds = self.lower[free], self.upper[free]
        return Matrices(
            self.curvature[free], self.cost[free], columns[used].tocsc(), level, *bounds
        ), self.objective(x)

    def objective(self, x: Floats) -> float:
        return float(self.curvature @ x**2 / 2 + self.cost @ x)


def _each_period(
    periods: int, taken: Any, lower: Any, upper: Any, cost: Any = 0, curvature: Any = 0
) -> _Variables:
    shape = periods, taken.shape[1]
    flat = (
        np.broadcast_to(values, shape).astype(float).ravel() for values in (lower, upper, cost, curvature)
    )
    return _Variables(sparse.kron(sparse.identity(periods), taken), *flat)


def _batteries(case: Case, table: pd.DataFrame, at_bus: Any) -> _Part:
    periods, hours = len(case.times), case.period_hours
    capacity, power, efficiency, wear = (
        table[name].to_numpy() for name in ("capacity", "power", "efficiency", "wear_cost")
    )
    initial = table["initial_energy"].fillna(table["capacity"] / 2).to_numpy()
    ends = case.units(Battery()).ends_horizon[:, None]
    each, same = partial(_each_period, periods), sparse.identity(periods)
    variables = [
        each(at_bus, 0, power, wear),
        each(-at_bus, 0, power, wear),
        each(0 * at_bus, ends * initial, np.where(ends, initial, capacity)),
    ]
    energy = [
        sparse.kron(same, sparse.diags(-hours * efficiency)),
        sparse.kron(same, sparse.diags(hours / efficiency)),
        sparse.kron(same - sparse.eye(periods, k=-1), sparse.identity(len(table))),
    ]
    return variables, sparse.hstack(energy), np.pad(initial, (0, (periods - 1) * len(table)))


def _heat_pumps(case: Case, table: pd.DataFrame, at_bus: Any) -> _Part:
    """In warm weather the upper limit gives way, as in the package's own block."""
    periods, given = len(case.times), case.fleet(HeatPump()).parameters
    at_bus = at_bus[:, np.argsort(case.user_ids.get_indexer(table["user"]), stable=True)]
    kept = given["kept"]
    heat = [
        sparse.diags(((kept - 1) * given["cop"] / given["heat_loss"]).ravel()),
        sparse.identity(periods * len(table)) - sparse.kron(sparse.eye(periods, k=-1), sparse.diags(kept)),
    ]
    level = (1 - kept) * given["outdoor_temperature"]
    level[0] += kept * given["initial_temperature"]
    variables = [
        _each_period(periods, at_bus, 0, given["power"]),
        _each_period(periods, 0 * at_bus, given["coldest"], given["warmest"]),
    ]
    return variables, sparse.hstack(heat), level.ravel()


def _cars(case: Case, table: pd.DataFrame, at_bus: Any) -> _Part:
    """A variable for each period in which a car is plugged in, and one equation for each session."""
    step = pd.Timedelta(hours=case.period_hours)
    start, end = (((table[name] - case.times[0]) / step).to_numpy() for name in ("arrival", "departure"))
    whole, (start, end) = end - start, np.clip([start, end], 0, len(case.times))
    energy = table["energy"].to_numpy() * (end - start) / whole  # pro rata where the series cuts a session
    stays = [
        np.arange(np.floor(since), np.ceil(until), dtype=int) for since, until in zip(start, end, strict=True)
    ]
    period, session = np.concatenate(stays), np.arange(len(table)).repeat([len(stay) for stay in stays])
    share = np.minimum(period + 1, end[session]) - np.maximum(period, start[session])
    nodes, node = at_bus.shape[0], at_bus.tocsc().indices[session]
    nothing, most = np.zeros(len(share)), share * table["power"].to_numpy()[session]
    variables = _Variables(
        adder(period * nodes + node, len(case.times) * nodes), nothing, most, nothing, nothing
    )
    return [variables], case.period_hours * adder(session, len(table)), energy


def by_piqp(data: Matrices, **settings: Any) -> float:
    """The least cost per hour, summed over the periods."""
    solver = piqp.SparseSolver()
    # With the default of 1e-4, a stall near the optimum of 10,000 batteries passes for infeasibility.
    solver.settings.eps_primal_inf = 1e-12
    for name, value in settings.items():
        setattr(solver.settings, name, value)
    hessian = sparse.diags(data.curvature, format="csc")
    solver.setup(P=hessian, c=data.cost, A=data.equations, b=data.level, x_l=data.lower, x_u=data.upper)
    if (status := solver.solve()) != piqp.PIQP_SOLVED:
        raise AssertionError(f"PIQP ended with {status}")
    return data.objective(solver.result.x)


def by_cvxpy(days: list[Matrices]) -> float:
    """One parametrised model for each length of day, solved for each day."""
    import cvxpy as cp

    models: dict[int, Any] = {}
    total = 0.0
    for day in days:
        has_lower, has_upper = np.isfinite(day.lower), np.isfinite(day.upper)
        given = day.level, day.lower[has_lower], day.upper[has_upper]
        if len(day.cost) not in models:
            x, curved = cp.Variable(len(day.cost)), day.curvature > 0
            level, lower, upper = parameters = [cp.Parameter(len(values)) for values in given]
            cost = day.curvature[curved] / 2 @ cp.square(x[curved]) + day.cost @ x
            limits = [day.equations @ x == level, x[has_lower] >= lower, x[has_upper] <= upper]
            models[len(day.cost)] = cp.Problem(cp.Minimize(cost), limits), parameters
        problem, parameters = models[len(day.cost)]
        for parameter, values in zip(parameters, given, strict=True):
            parameter.value = values
        total += problem.solve(solver=cp.CLARABEL)
    return total
