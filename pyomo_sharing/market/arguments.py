"""Checks the market's arguments, and makes room in a case for participants."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral, Real

import numpy as np

from pyomo_sharing.case import Case
from pyomo_sharing.case.directions import with_directions
from pyomo_sharing.case.schema import USERS
from pyomo_sharing.errors import CaseError
from pyomo_sharing.market.participant import Participant, couples_periods, net_demand_of
from pyomo_sharing.market.rules import RULES
from pyomo_sharing.networks.model import NetworkModel
from pyomo_sharing.region.directions import with_feasible_directions
from pyomo_sharing.text import did_you_mean


@dataclass(frozen=True)
class Arguments:
    """Those of `clear_market` that say how the market is run. None leaves a value to the case."""

    algorithm: str = "auto"
    sensitivity: float | None = None
    tolerance: float | None = None
    max_rounds: int | None = None
    solver: str = "auto"
    participants: Mapping[str, Participant] = field(default_factory=dict)
    follow: str | Sequence[str] | None = None

    def __post_init__(self) -> None:
        algorithm, max_rounds, problems = self.algorithm, self.max_rounds, []
        if algorithm != "auto" and algorithm not in RULES:
            known = ["auto", *RULES]
            hint = did_you_mean(str(algorithm), known)
            problems.append(f'"{algorithm}" is no algorithm; use {", ".join(known)}.{hint}')
        for name, value in (("sensitivity", self.sensitivity), ("tolerance", self.tolerance)):
            if value is not None and not (isinstance(value, Real) and 0 < float(value) < np.inf):
                problems.append(f"The {name} must be a positive number, not {value}.")
        if max_rounds is not None and not (isinstance(max_rounds, Integral) and int(max_rounds) > 0):
            problems.append(f"The round limit must be a positive whole number, not {max_rounds}.")
        if problems:
            raise CaseError(*problems)


def without_data_of(participants: Mapping[str, Participant], case: Case) -> Case:
    """The case with nothing but the bus left of each user that a participant stands in for."""
    if not participants:
        return case
    case.positions_of(list(participants))
    if mute := [user for user, participant in participants.items() if not hasattr(participant, "bid")]:
        raise CaseError(*(f'The participant "{user}" has no method bid.' for user in mute))
    users, names = case.users, list(participants)
    for column in USERS.columns[2:]:
        users.loc[users["user"].isin(names), column.name] = column.blank
    users.loc[users["user"].isin(names), "renewable"] = 0.0  # it may be its island's only supply
    tables, gone = {}, defaultdict(list, users=names)
    for device in case.schema.devices:
        table = case.table(device.name)
        is_gone = table["user"].isin(names)
        tables[device.name], gone[device.name] = table[~is_gone], table[device.key][is_gone].tolist()
    profiles = {
        name: frame.drop(columns=gone[case.schema.profile_tables[name].name], errors="ignore")
        for name, frame in case.profiles.items()
    }
    own = {device: tables.pop(device.name) for device in case.schema.own_devices}
    return case.replace(users=users, profiles=profiles, devices=own, **tables)


def directed(case: Case, model: NetworkModel, participants: Mapping[str, Participant]) -> Case:
    """Participants count with their bids, and their limits are unknown."""
    if not participants or not case.tariff.is_inverted.any():
        return with_feasible_directions(case, model)
    price, wanted = case.rates.mean_grid_price, np.zeros((len(case.times), len(case.user_bus)))
    for (user, own), k in zip(participants.items(), case.positions_of(list(participants)), strict=True):
        if not couples_periods(own):
            wanted[:, k] = net_demand_of(
                user, own, case.times, price[:, k], np.ones(len(price)), None, case.rates.fee[:, k]
            )
    return with_directions(case, wanted)
