"""One of a kind: the small models that tiling repeats for every user, unit and period.

Each has a `link`, the equation that is added to a balance elsewhere. Parameters are left open.
"""

from typing import Any

import pyomo.environ as pyo

from pyomo_sharing.case.disutility import Disutility
from pyomo_sharing.case.network import Network
from pyomo_sharing.components import instantiate
from pyomo_sharing.formulation.devices import DeviceData, fill_block
from pyomo_sharing.formulation.models import add_offer
from pyomo_sharing.formulation.users import add_users
from pyomo_sharing.networks.model import NetworkModel
from pyomo_sharing.tariffs.terms import add_fee

_USER = "any user"


def user_template(family: Disutility, curtails: bool) -> pyo.ConcreteModel:
    """One user in one period, without devices. Its link is `net_demand`, with the purchase left out."""
    m = pyo.AbstractModel("one user")
    m.periods = pyo.Set()
    add_users(m, {"its own": family})
    m.cost = pyo.Objective(rule=lambda m: m.user_cost)
    data = {"periods": [0], "users": [_USER], "curtailers": [_USER] * curtails, "family": {_USER: "its own"}}
    instance = instantiate(m, data)
    instance.purchase.fix(0)
    return instance


def device_template(data: DeviceData, periods: int) -> pyo.ConcreteModel:
    """One unit, as the block `b`. Its `link` has the sign of a user's."""
    device, (unit,) = data.device, data.ids
    m = pyo.ConcreteModel("one unit")
    m.periods = pyo.Set(initialize=range(periods))
    m.b = pyo.Block()
    m.b.periods = pyo.Set(initialize=range(periods))
    fill_block(m.b, data)
    m.purchase = pyo.Var(initialize=0)
    m.purchase.fix()
    m.net_demand = pyo.Expression(m.periods, rule=lambda m, t: device.net_demand(m.b, unit, t))
    m.unit_cost = pyo.Expression(m.periods, rule=lambda m, t: device.cost(m.b, unit, t))
    m.link = pyo.Constraint(m.periods, rule=lambda m, t: m.purchase - m.net_demand[t] == 0)
    m.cost = pyo.Objective(expr=sum(m.unit_cost.values()))
    return m


def network_template(network: Network, model: NetworkModel) -> pyo.ConcreteModel:
    """One period without users. Their links are added to `bus_balance`."""
    m = pyo.AbstractModel("one period of the network")
    m.periods = pyo.Set()
    m.buses = pyo.Set()
    m.nothing = pyo.Var(initialize=0)
    model.add_block(m, lambda m, bus, t: m.nothing)
    m.cost = pyo.Objective(rule=lambda m: m.grid_cost)
    instance = instantiate(m, model.data(network.during(slice(0, 1))))
    instance.nothing.fix()
    return instance


def meter_template(answers_offer: bool, pays_fee: bool) -> pyo.ConcreteModel:
    """A user's purchase in one period: at the market's offer, or else from its bus, by the link `to_bus`.

    The user's links are added to `link`.
    """
    m = pyo.AbstractModel("one meter")
    m.periods = pyo.Set()
    m.users = pyo.Set()
    m.purchase = pyo.Var(m.users, m.periods)
    m.link = pyo.Constraint(m.users, m.periods, rule=lambda m, user, t: m.purchase[user, t] == 0)
    add_fee(m)
    data: dict[str, Any] = {"periods": [0], "users": [_USER], "fee_payers": [_USER] * pays_fee}
    if answers_offer:
        add_offer(m, proximal=True)
        m.cost = pyo.Objective(rule=lambda m: m.market_cost + m.fees)
    else:
        m.to_bus = pyo.Constraint(m.users, m.periods, rule=lambda m, user, t: -m.purchase[user, t] == 0)
        m.cost = pyo.Objective(rule=lambda m: m.fees)
    return instantiate(m, data)
