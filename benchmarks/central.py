"""The centralized problem with batteries as plain matrices, for PIQP and for CVXPY to solve."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import piqp
from scipy import sparse

from pyomo_sharing import Case
from pyomo_sharing.arrays import Floats
from pyomo_sharing.formulation.power_flow import adder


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
        """One horizon of a radial case with quadratic users."""
        periods, topology, storage = len(case.times), case.topology, case.storage
        buses, curtails, owners = (
            len(topology.buses),
            case.may_curtail,
            case.user_ids.get_indexer(storage["user"]),
        )
        capacity, power, efficiency, wear = (
            storage[c].to_numpy() for c in ("capacity", "power", "efficiency", "wear_cost")
        )
        initial, ends = (
            storage["initial_energy"].fillna(storage["capacity"] / 2).to_numpy(),
            np.arange(periods)[:, None] == periods - 1,
        )
        output, limit, value = (
            np.nan_to_num(case.values("renewable")),
            case.lines["limit"].to_numpy(),
            case.values,
        )
        at_user, at_owner = adder(case.user_bus, buses), adder(case.user_bus[owners], buses)
        at_grid = adder(topology.buses.get_indexer(case.grid["bus"]), buses)
        # What each kind of variable takes from a bus, its curvature and cost, and its bounds.
        kinds: list[tuple[Any, ...]] = [
            (at_user, 2 * value("alpha1"), value("alpha2"), value("elastic_min"), value("elastic_max")),
            (at_user[:, curtails], 0, value("curtailment_cost")[:, curtails], 0, output[:, curtails]),
            (adder(topology.from_bus, buses) - adder(topology.to_bus, buses), 0, 0, -limit, limit),
            (-at_grid, 0, value("import_price"), 0, value("import_limit")),
            (at_grid, 0, -value("export_price"), 0, value("export_limit")),
            (at_owner, 0, wear, 0, power),
            (-at_owner, 0, wear, 0, power),
            (0 * at_owner, 0, 0, ends * initial, np.where(ends, initial, capacity)),
        ]
        each, hours = sparse.identity(periods), case.period_hours
        balance = [sparse.kron(each, kind[0]) for kind in kinds]
        energy = [
            sparse.kron(each, sparse.diags(-hours * efficiency)),
            sparse.kron(each, sparse.diags(hours / efficiency)),
            sparse.kron(each - sparse.eye(periods, k=-1), sparse.identity(len(owners))),
        ]
        equations = sparse.bmat([balance, [*[None] * 5, *energy]], format="csc")
        equations.eliminate_zeros()
        need = (value("fixed_demand") - output) @ at_user.T
        level = np.concatenate([-need.ravel(), initial, np.zeros((periods - 1) * len(owners))])
        curvature, cost, lower, upper = (
            np.concatenate(
                [np.broadcast_to(kind[k], (periods, kind[0].shape[1])).ravel() for kind in kinds], dtype=float
            )
            for k in range(1, 5)
        )
        return cls(curvature, cost, equations, level, lower, upper)

    def objective(self, x: Floats) -> float:
        return float(self.curvature @ x**2 / 2 + self.cost @ x)


def by_piqp(data: Matrices) -> float:
    """The least cost per hour, summed over the periods."""
    solver = piqp.SparseSolver()
    hessian = sparse.diags(data.curvature, format="csc")
    solver.setup(P=hessian, c=data.cost, A=data.equations, b=data.level, x_l=data.lower, x_u=data.upper)
    solver.solve()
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
