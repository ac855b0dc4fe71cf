"""Devices that follow their habits, while all else answers the tariff alone."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pyomo_sharing.arrays import Floats
from pyomo_sharing.case import Case
from pyomo_sharing.devices import Device
from pyomo_sharing.responses.choices import Choices
from pyomo_sharing.results.accounts import Accounts
from pyomo_sharing.results.alone import plans_alone
from pyomo_sharing.solvers.case_tiles import Templates


def plans_uncontrolled(accounts: Accounts) -> Choices:
    """Without any habit these are the plans alone."""
    case, habits, devices = accounts.case, {}, []
    load = np.zeros(accounts.choices.net_demand.shape)
    for owned in accounts.households.equipment:
        if (habit := owned.fleet.device.uncontrolled(owned.fleet.units)) is not None:
            habits[owned.name] = dict(habit)
            devices.append(owned.fleet.device)
            owned.add_to_owners(load, owned.net_demand(habit))
    if not habits:
        return accounts.plans_alone
    rest = plans_alone(_as_fixed_demand(case, devices, load), Templates(), accounts.deterrent)
    return replace(rest, schedules=rest.schedules | habits)


def _as_fixed_demand(case: Case, devices: list[Device], load: Floats) -> Case:
    """The case with this load in place of these devices."""
    theirs = {column.name for device in devices for column in device.columns if column.may_vary}
    profiles = {name: frame for name, frame in case.profiles.items() if name not in theirs}
    demand, users = case.values("fixed_demand") + load, case.users
    if case.profiles:
        profiles["fixed_demand"] = pd.DataFrame(demand, case.times, case.user_ids)
    else:
        users["fixed_demand"] = demand[0]
    emptied = {device.name: case.table(device.name).iloc[:0] for device in devices}
    return case.replace(users=users, profiles=profiles, **emptied)
