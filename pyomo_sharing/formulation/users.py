"""The users' block: elastic demand, renewable output, curtailment and disutility."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_sharing.arrays import Ints
from pyomo_sharing.case import Case
from pyomo_sharing.case.disutility import Disutility
from pyomo_sharing.components import Data, Relation, by_id, by_period, series
from pyomo_sharing.devices import Device
from pyomo_sharing.formulation.devices import DeviceData, add_device, device_cost, device_demand
from pyomo_sharing.tariffs.terms import add_fee, fee_data


def add_users(m: pyo.Block, families: Mapping[str, Disutility], devices: Sequence[DeviceData] = ()) -> None:
    """Needs `m.periods`. Gives `m.purchase` and `m.user_cost`."""
    m.users = pyo.Set()
    m.curtailers = pyo.Set(within=m.users)
    m.family = pyo.Param(m.users, within=pyo.Any)
    m.fixed_demand = series(m.users, m.periods)
    m.renewable = series(m.users, m.periods)
    m.elastic_min = series(m.users, m.periods)
    m.elastic_max = series(m.users, m.periods)
    m.alpha1 = series(m.users, m.periods)
    m.alpha2 = series(m.users, m.periods)
    m.curtailment_cost = series(m.curtailers, m.periods)

    m.elastic = pyo.Var(m.users, m.periods, bounds=elastic_range)
    m.curtailed = pyo.Var(m.curtailers, m.periods, bounds=lambda m, user, t: (0, m.renewable[user, t]))
    m.purchase = pyo.Var(m.users, m.periods)
    add_fee(m)
    for data in devices:
        add_device(m, data)
    owned = [data.device for data in devices]

    def disutility(m: pyo.Block, user: str, t: int) -> Any:
        """The paper's f_k(d_k), in money per hour."""
        return families[m.family[user]](m.elastic[user, t], m.alpha1[user, t], m.alpha2[user, t])

    m.net_demand = pyo.Constraint(m.users, m.periods, rule=lambda m, user, t: net_demand(m, user, t, owned))
    m.disutility = pyo.Expression(m.users, m.periods, rule=disutility)
    m.user_cost = pyo.Expression(rule=lambda m: user_cost(m, owned))


def elastic_range(m: pyo.Block, user: str, t: int) -> tuple[Any, Any]:
    """Equations (1d) and (2c)."""
    return m.elastic_min[user, t], m.elastic_max[user, t]


def net_demand(m: pyo.Block, user: str, t: int, devices: Sequence[Device]) -> Relation:
    """Equations (1c) and (2b). Its dual is the user's sharing price."""
    unchosen = m.purchase[user, t] - m.elastic[user, t]
    if user in m.curtailers:
        unchosen -= m.curtailed[user, t]
    for device in devices:
        unchosen -= device_demand(m, device, user, t)
    return unchosen == m.fixed_demand[user, t] - m.renewable[user, t]


def user_cost(m: pyo.Block, devices: Sequence[Device]) -> Any:
    """Equation (1a), with the costs of curtailment and of devices, and the sharing fee."""
    curtailment = sum(m.curtailment_cost[index] * m.curtailed[index] for index in m.curtailed)
    return (
        sum(m.disutility.values()) + curtailment + m.fees + sum(device_cost(m, device) for device in devices)
    )


def users_data(case: Case, users: Ints) -> Data:
    """The data of the users at these positions."""
    ids = case.user_ids[users].tolist()
    family = np.empty(len(users), object)
    for name, members in case.families.items():
        family[members[users]] = name
    cost = case.values("curtailment_cost")[:, users]
    curtails = case.may_curtail[users]
    curtailers = case.user_ids[users[curtails]].tolist()
    columns = ("fixed_demand", "elastic_min", "elastic_max", "alpha1", "alpha2")
    return {
        "users": ids,
        "curtailers": curtailers,
        **fee_data(case.rates, ids, users),
        "family": by_id(ids, family),
        "renewable": by_period(ids, np.nan_to_num(case.values("renewable")[:, users])),
        "curtailment_cost": by_period(curtailers, cost[:, curtails]),
        **{column: by_period(ids, case.values(column)[:, users]) for column in columns},
    }


def devices_data(case: Case, users: Ints) -> list[DeviceData]:
    """The devices of these users. A flat one is always there, so that its components are."""
    fleets = [case.fleet(device) for device in case.schema.devices]
    fleets = [fleet.only(fleet.rows_of(users)) for fleet in fleets]
    return [DeviceData.of(fleet) for fleet in fleets if len(fleet) or fleet.device.flat_set]
