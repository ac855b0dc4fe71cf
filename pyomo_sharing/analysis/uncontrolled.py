"""Devices that follow their habits, while all else answers the tariff alone."""

from dataclasses import replace

import numpy as np

from pyomo_sharing.responses.choices import Choices
from pyomo_sharing.results.accounts import Accounts
from pyomo_sharing.schemes.standalone import Standalone


def plans_uncontrolled(accounts: Accounts, alone: Standalone) -> Choices:
    """Without any habit these are the plans alone."""
    case, habits, devices = accounts.case, {}, []
    load = np.zeros(accounts.choices.net_demand.shape)
    for owned in accounts.households.equipment:
        if (habit := owned.fleet.device.uncontrolled(owned.fleet.units)) is not None:
            habits[owned.name] = dict(habit)
            devices.append(owned.fleet.device)
            owned.add_to_owners(load, owned.net_demand(habit))
    if not habits:
        return alone.plans()
    habitual = case.with_fixed_demand(case.values("fixed_demand") + load, instead_of=devices)
    rest = Standalone(habitual, alone.highest_price).plans()
    return replace(rest, schedules=rest.schedules | habits)
