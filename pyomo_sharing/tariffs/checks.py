"""Which fees the models can price, and the tariff's KKT conditions on an answer."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from pyomo_sharing.arrays import Floats, Mask
from pyomo_sharing.condition import Condition
from pyomo_sharing.tariffs.tariff import GRID_SERIES, Tariff
from pyomo_sharing.text import listed
from pyomo_sharing.tolerances import Tolerances


def fee_faults(tariff: Tariff, ids: pd.Series) -> Iterator[str]:
    """For islands with several connections. `ids` are those of their buses."""
    island = tariff.island[tariff.bus]
    for members in (island == number for number in np.unique(island)):
        buses = listed(ids[members].tolist())
        given = tariff.sharing_fee[:, members]
        charged = tariff.fee[:, members]
        has_transit = pays_to_pass_through(
            tariff.traded["import_price"][:, members], tariff.export_price[:, members]
        )
        if (given != given[:, :1]).any():
            yield f"buses {buses} serve one community. Give them the same sharing_fee."
        elif (charged != charged[:, :1]).any() or (charged.any(axis=1) & has_transit).any():
            yield (
                f"among buses {buses}, an import price less the sharing_fee is below an export price, so "
                "power that only passes through would count as shared. Lower the fee, or use one tariff."
            )


def pays_to_pass_through(buy: Floats, sell: Floats) -> Mask:
    """By period, whether any connection pays more than another asks."""
    cheapest = np.sort(np.hstack([buy, np.full((len(buy), 1), np.inf)]), axis=1)
    cheapest_other = np.where(buy == cheapest[:, :1], cheapest[:, 1:2], cheapest[:, :1])
    return np.asarray((sell > cheapest_other).any(axis=1))


def connection_conditions(
    traded: Mapping[str, Floats],
    ids: pd.Index,
    imported: Floats,
    price: Floats,
    tolerances: Tolerances,
    floor: Floats,
) -> Iterator[Condition]:
    """Each connection keeps its limits, and its bus has the marginal price of its trade."""
    import_price, export_price, import_limit, export_limit = (traded[name] for name in GRID_SERIES)
    allowed = tolerances.power(np.abs(imported), floor)
    excess = np.maximum(imported - import_limit, -imported - export_limit)
    sentence = "the connection at bus {id} is {miss} kW beyond its limit"
    yield Condition("limit_excess", excess, allowed, ids, sentence)
    # What one more kW from the grid would cost, and what one less would save.
    more = np.where(imported < -allowed, export_price, import_price)
    more[imported >= import_limit - allowed] = np.inf
    less = np.where(imported > allowed, import_price, export_price)
    less[-imported >= export_limit - allowed] = -np.inf
    sentence = "the price at bus {id} is {miss} from what the tariff calls for"
    yield Condition(
        "price_error", np.maximum(price - more, less - price), tolerances.price(price), ids, sentence
    )


def credited(tariff: Tariff, imported: Floats) -> Floats:
    """By island, the imports whose price is lowered by the fee."""
    return tariff.by_island(np.maximum(imported, 0) * (tariff.fee > 0))


def fee_condition(
    tariff: Tariff, ids: pd.Index, imported: Floats, bought: Floats, allowed: Floats
) -> Condition:
    """Imports are credited with the fee, which is right only for those that members buy."""
    sentence = (
        "the limits send {miss} kW more through the island of bus {id} than its members buy, which a "
        "sharing_fee cannot price (set it to 0 in this period)"
    )
    return Condition(None, credited(tariff, imported) - bought, allowed, ids, sentence)
