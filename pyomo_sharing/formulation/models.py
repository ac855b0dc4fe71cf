"""The paper's three problems as AbstractModels, and their instances for a case.

Objectives add up money per hour over the periods. So a dual is a price per kWh whatever the length of a
period, and the cost in money is the objective times `case.period_hours`.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_sharing.arrays import Ints
from pyomo_sharing.case import Case
from pyomo_sharing.case.arguments import require_case
from pyomo_sharing.case.directions import with_directions
from pyomo_sharing.case.disutility import FAMILIES, Disutility
from pyomo_sharing.case.network import Network
from pyomo_sharing.components import by_id, by_period, instantiate, series
from pyomo_sharing.devices import BUILT_IN
from pyomo_sharing.errors import CaseError
from pyomo_sharing.formulation.devices import DeviceData
from pyomo_sharing.formulation.users import add_users, devices_data, users_data
from pyomo_sharing.networks import model_for, network_model
from pyomo_sharing.networks.model import NetworkModel

_NO_UNITS = tuple(DeviceData.blank(device) for device in BUILT_IN if device.flat_set)


def centralized_model(
    network: str | NetworkModel = "dc",
    families: Mapping[str, Disutility] = FAMILIES,
    devices: Sequence[DeviceData] = _NO_UNITS,
) -> pyo.AbstractModel:
    """Build problem (1) without data: the users' block and the network's block, at least total cost.

    Parameters
    ----------
    network : {"dc", "lindistflow", "ac"}, default "dc"
        The network model. The last two need a radial grid.
    families : mapping of str to callable, optional
        The disutility families by name. By default these are the built-in ones.
    devices : sequence of DeviceData, optional
        The devices' units and parameters. By default there are no units.

    Returns
    -------
    pyomo.environ.AbstractModel
        Its objective is in money per hour, summed over the periods.

    Raises
    ------
    CaseError
        If there is no such network model.
    """
    m = pyo.AbstractModel("centralized dispatch")
    m.periods = pyo.Set()
    m.buses = pyo.Set()
    m.users_at = pyo.Param(m.buses, within=pyo.Any)
    add_users(m, families, devices)
    network_model(network).add_block(m, lambda m, bus, t: sum(m.purchase[u, t] for u in m.users_at[bus]))
    m.cost = pyo.Objective(rule=lambda m: m.user_cost + m.grid_cost)
    return m


def user_model(
    proximal: bool = False,
    families: Mapping[str, Disutility] = FAMILIES,
    devices: Sequence[DeviceData] = _NO_UNITS,
) -> pyo.AbstractModel:
    """Build problem (2) without data, for any number of users side by side.

    Parameters
    ----------
    proximal : bool, default False
        Whether each user also pays `(purchase - cleared)**2 / (2 * sensitivity)`, as in ADMM.
    families : mapping of str to callable, optional
        The disutility families by name. By default these are the built-in ones.
    devices : sequence of DeviceData, optional
        The devices' units and parameters. By default there are no units.

    Returns
    -------
    pyomo.environ.AbstractModel
        Its objective is in money per hour, summed over the periods.
    """
    m = pyo.AbstractModel("user")
    m.periods = pyo.Set()
    add_users(m, families, devices)
    add_offer(m, proximal)
    m.cost = pyo.Objective(rule=lambda m: m.user_cost + m.market_cost)  # equation (2a)
    return m


def add_offer(m: pyo.Block, proximal: bool) -> None:
    """What the operator announces. Needs `m.purchase`. Gives `m.bid` and `m.market_cost`."""
    m.price = series(m.users, m.periods)
    m.sensitivity = series(m.users, m.periods)
    m.cleared = series(m.users, m.periods)

    def bid(m: pyo.Block, user: str, t: int) -> Any:
        """The bid b that buys q = -a lambda + b."""
        return m.purchase[user, t] + m.sensitivity[user, t] * m.price[user, t]

    def market_cost(m: pyo.Block) -> Any:
        total = sum(m.price[i] * m.purchase[i] for i in m.purchase)
        if proximal:
            total += sum((m.purchase[i] - m.cleared[i]) ** 2 / (2 * m.sensitivity[i]) for i in m.purchase)
        return total

    m.bid = pyo.Expression(m.users, m.periods, rule=bid)
    m.market_cost = pyo.Expression(rule=market_cost)


def operator_model(modified: bool = False, network: str | NetworkModel = "dc") -> pyo.AbstractModel:
    """Build problem (3) without data. It is over buses, since the users at a bus get one price.

    Parameters
    ----------
    modified : bool, default False
        Whether the objective is Algorithm 1's (7), which keeps prices near `last_price`, in place of (3a).
    network : {"dc", "lindistflow", "ac"}, default "dc"
        The network model. The last two need a radial grid.

    Returns
    -------
    pyomo.environ.AbstractModel
        Its objective is in money per hour, summed over the periods.

    Raises
    ------
    CaseError
        If there is no such network model.
    """
    m = pyo.AbstractModel("operator")
    m.periods = pyo.Set()
    m.buses = pyo.Set()
    m.markets = pyo.Set(within=m.buses)  # the buses with users
    m.bid = series(m.markets, m.periods)  # the sum of the bids at the bus
    m.slope = series(m.markets, m.periods)  # the sensitivity a, times the number of users there
    m.last_price = series(m.markets, m.periods)

    m.cleared = pyo.Var(m.markets, m.periods)
    network_model(network).add_block(m, lambda m, bus, t: m.cleared[bus, t] if bus in m.markets else 0)

    def price(m: pyo.Block, bus: str, t: int) -> Any:
        """The lambda at which the bids buy the cleared quantity: q = -a lambda + b."""
        return (m.bid[bus, t] - m.cleared[bus, t]) / m.slope[bus, t]

    def cost(m: pyo.Block) -> Any:
        """Equation (3a) or (7), times a/2, which puts it in money per hour beside the grid's cost."""
        total = sum(m.slope[i] / 2 * m.price[i] ** 2 for i in m.price)
        if modified:
            total += sum(m.slope[i] / 2 * (m.price[i] - m.last_price[i]) ** 2 for i in m.price)
        return total + m.grid_cost

    m.price = pyo.Expression(m.markets, m.periods, rule=price)
    m.cost = pyo.Objective(rule=cost)
    return m


def centralized_instance(case: Case, *, network: str | NetworkModel = "dc") -> pyo.ConcreteModel:
    """Build problem (1) with the case's data.

    Parameters
    ----------
    case : Case
        The microgrid.
    network : {"dc", "lindistflow", "ac"}, default "dc"
        The network model. The last two need a radial grid.

    Returns
    -------
    pyomo.environ.ConcreteModel
        Once it is solved, `dual[net_demand[user, t]]` is the user's price in money per kWh.

    Raises
    ------
    CaseError
        If an argument is wrong, or the network model does not fit the case.
    """
    model = model_for(case, network, warns=False)
    case = with_directions(case)
    everyone = np.arange(len(case.user_bus))
    users_at: dict[str, list[str]] = {bus: [] for bus in case.topology.buses}
    for user, bus in zip(case.user_ids.tolist(), case.table("users")["bus"].tolist(), strict=True):
        users_at[bus].append(user)
    data = model.data(case.network) | users_data(case, everyone)
    data["users_at"] = {bus: tuple(users) for bus, users in users_at.items()}
    return instantiate(centralized_model(model, case.disutilities, _devices_of(case, everyone)), data)


def _devices_of(case: Case, users: Ints) -> list[DeviceData]:
    for device in case.schema.own_devices:
        if hasattr(centralized_model("ac"), device.name) or hasattr(user_model(), device.name):
            raise CaseError(f'The device "{device.name}" is named like a part of the model. Rename it.')
    return devices_data(case, users)


def user_instance(
    case: Case, users: str | Sequence[str] | None = None, *, sensitivity: float = 1.0, proximal: bool = False
) -> pyo.ConcreteModel:
    """Build problem (2) with the case's data.

    Parameters
    ----------
    case : Case
        The microgrid.
    users : str or sequence of str, optional
        By default all.
    sensitivity : float, default 1.0
        The paper's a, in kW per unit of price.
    proximal : bool, default False
        Whether each user also pays `(purchase - cleared)**2 / (2 * sensitivity)`, as in ADMM.

    Returns
    -------
    pyomo.environ.ConcreteModel
        Set `price[user, t]` in money per kWh, solve it, and read `bid[user, t]` in kW.

    Raises
    ------
    CaseError
        If a user is unknown.
    """
    require_case(case)
    positions = np.arange(len(case.user_bus)) if users is None else case.positions_of(users)
    data = users_data(case, positions)
    zeros = by_period(data["users"], np.zeros((len(case.times), len(positions))))
    data |= {"price": zeros, "cleared": zeros, "sensitivity": dict.fromkeys(zeros, sensitivity)}
    data["periods"] = list(range(len(case.times)))
    return instantiate(user_model(proximal, case.disutilities, _devices_of(case, positions)), data)


def operator_instance(
    case: Case, *, sensitivity: float = 1.0, modified: bool = False, network: str | NetworkModel = "dc"
) -> pyo.ConcreteModel:
    """Build problem (3) with the case's network and tariff.

    Parameters
    ----------
    case : Case
        The microgrid.
    sensitivity : float, default 1.0
        The paper's a, in kW per unit of price.
    modified : bool, default False
        Whether the objective is Algorithm 1's (7), which keeps prices near `last_price`, in place of (3a).
    network : {"dc", "lindistflow", "ac"}, default "dc"
        The network model. The last two need a radial grid.

    Returns
    -------
    pyomo.environ.ConcreteModel
        Set `bid[bus, t]` to the sum of the bids there in kW, solve it, and read `price[bus, t]` in money per
        kWh.

    Raises
    ------
    CaseError
        If an argument is wrong, or the network model does not fit the case.
    """
    model = model_for(case, network, warns=False)
    return operator_instance_for(with_directions(case).network, model, case.user_bus, sensitivity, modified)


def operator_instance_for(
    network: Network, model: NetworkModel, user_bus: Ints, sensitivity: float = 1.0, modified: bool = False
) -> pyo.ConcreteModel:
    """Problem (3) from what the operator knows: the network, and the position of each user's bus."""
    users = np.bincount(user_bus, minlength=len(network.topology.buses))
    markets = network.topology.buses[users > 0].tolist()
    count = by_id(markets, users[users > 0])
    zeros = by_period(markets, np.zeros((network.periods, len(markets))))
    slope = {(bus, t): sensitivity * count[bus] for bus, t in zeros}
    data = {**model.data(network), "markets": markets, "bid": zeros, "last_price": zeros, "slope": slope}
    return instantiate(operator_model(modified, model), data)
