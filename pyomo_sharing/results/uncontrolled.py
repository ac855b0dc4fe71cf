"""Devices that follow their habits, while all else answers the tariff alone."""

from dataclasses import replace

import numpy as np

from pyomo_sharing.responses.choices import Choices
from pyomo_sharing.results.accounts import Accounts
from pyomo_sharing.results.alone import plans_alone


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
        return accounts.plans_alone()
    habitual = case.with_fixed_demand(case.values("fixed_demand") + load, instead_of=devices)
    rest = plans_alone(habitual, accounts.allowance, accounts.deterrent)
    return replace(rest, schedules=rest.schedules | habits)
