"""A user that goes alone: the same devices, facing the grid's tariff instead of the sharing market."""

import numpy as np
import pyomo.environ as pyo

from pyomo_sharing.arrays import Ints
from pyomo_sharing.case import Case
from pyomo_sharing.formulation.data import by_period, instantiate
from pyomo_sharing.formulation.grid import add_grid
from pyomo_sharing.formulation.users import add_users, users_data


def alone_instance(case: Case, users: Ints) -> pyo.ConcreteModel:
    """Each of these users with an unlimited connection of its own, whose prices are yet to be set."""
    m = pyo.AbstractModel("going alone")
    m.periods = pyo.Set()
    add_users(m, case.disutilities)
    add_grid(m)
    m.meter = pyo.Constraint(
        m.users,
        m.periods,
        rule=lambda m, user, t: m.purchase[user, t] == m.imported[user, t] - m.exported[user, t],
    )
    m.cost = pyo.Objective(rule=lambda m: m.user_cost + m.grid_cost)

    data = users_data(case, users)
    zeros = by_period(data["users"], np.zeros((len(case.times), len(users))))
    unlimited = dict.fromkeys(zeros, np.inf)
    data |= {
        "import_price": zeros,
        "export_price": zeros,
        "import_limit": unlimited,
        "export_limit": unlimited,
    }
    return instantiate(m, {**data, "periods": list(range(len(case.times))), "connections": data["users"]})
