"""The operator's problem as its Pyomo model, compiled once and solved for one period at a time."""

import numpy as np

from pyomo_sharing.arrays import Floats, Ints
from pyomo_sharing.case.network import Network
from pyomo_sharing.formulation.models import operator_instance_for
from pyomo_sharing.market.operator.clearing import Clearing
from pyomo_sharing.networks.model import NetworkModel
from pyomo_sharing.solvers.compiling.compiled import CompiledModel
from pyomo_sharing.solvers.duals import denoised
from pyomo_sharing.solvers.gateway import Solver


class ModelClearer:
    def __init__(self, network: Network, model: NetworkModel, user_bus: Ints, solver: str) -> None:
        self._markets = np.unique(user_bus)
        self._changes = {name: v for name, v in model.series(network).items() if (v != v[0]).any()}
        instance = operator_instance_for(network.during(slice(0, 1)), model, user_bus)
        self._model = CompiledModel(instance, ["bid", "slope", *self._changes])
        self._columns = [self._model.columns(name)[0] for name in ("cleared", "imported", "exported")]
        self._limit_rows = np.concatenate([self._model.rows(name)[0] for name in model.limits])
        self.solver = Solver(solver)

    def clear(self, period: int, bid: Floats, slope: Floats) -> Clearing:
        changes = {name: values[period] for name, values in self._changes.items()}
        for name, values in {"bid": bid[self._markets], "slope": slope[self._markets], **changes}.items():
            self._model.set(name, values)
        solution = self.solver.solve(self._model.program())
        cleared = np.zeros(len(bid))
        cleared[self._markets], imported, exported = (solution.x[columns] for columns in self._columns)
        price = solution.row_duals[self._model.rows("bus_balance")[0]]
        limit_price = denoised(-solution.row_duals[self._limit_rows], price)
        return Clearing(price, cleared, imported - exported, limit_price, np.zeros(1))
