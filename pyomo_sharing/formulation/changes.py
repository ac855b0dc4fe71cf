"""The parameters that profiles change, for moving a compiled model from one horizon to the next."""

from typing import Any

import numpy as np

from pyomo_sharing.arrays import Floats, Ints
from pyomo_sharing.case import Case
from pyomo_sharing.case.network import Network
from pyomo_sharing.case.schema import USERS
from pyomo_sharing.formulation.grid import GRID_SERIES


def user_changes(case: Case, users: Ints) -> dict[str, Floats]:
    """Each profiled parameter of the users' block, as periods x its members among these users."""
    changes = {}
    for name in USERS.column_names:
        if len(case.profiled(name)):
            members = users[case.may_curtail[users]] if name == "curtailment_cost" else users
            changes[name] = np.nan_to_num(case.values(name)[:, members], posinf=np.inf, neginf=-np.inf)
    return changes


def network_changes(network: Network) -> dict[str, Floats]:
    """Each profiled parameter of the network's blocks, as periods x its members."""
    changes = {name: network.values(name) for name in GRID_SERIES if name in network.profiles}
    if network.model == "lindistflow":
        members: dict[str, Any] = {
            "reactive_demand": slice(None),
            **dict.fromkeys(["v_min", "v_max"], network.is_guarded),
        }
        changes |= {n: network.values(n)[:, buses] for n, buses in members.items() if n in network.profiles}
    return changes
