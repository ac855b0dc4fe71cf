"""Charging and discharging at once, where it gains nothing."""

import numpy as np

from pyomo_sharing.arrays import Floats
from pyomo_sharing.case import Case
from pyomo_sharing.responses.horizon_model import Surcharges
from pyomo_sharing.results.certificate import Allowance
from pyomo_sharing.results.outcome import Choices


def overlap(choices: Choices) -> Floats:
    return np.minimum(choices.charge, choices.discharge)


def surcharges_on_overlap(case: Case, choices: Choices, price: Floats, allowance: Allowance) -> Surcharges:
    """A cost on the lesser direction wherever burning power breaks even; none if no battery burns there."""
    efficiency, wear = (case.batteries[name].to_numpy() for name in ("efficiency", "wear_cost"))
    lost = 1 - efficiency**2
    is_tie = (lost > 0) & (np.abs(price * lost + wear * (2 - lost)) <= allowance.price(price))
    if not (is_tie & (overlap(choices) > allowance.resolution)).any():
        return {}
    empties = choices.discharge > efficiency**2 * choices.charge + allowance.resolution
    surcharge = is_tie * allowance.price_level
    return {"charge": surcharge * empties, "discharge": surcharge * ~empties}
