"""The branches and switches of a MATPOWER case, with the limits that its DC optimal power flow heeds."""

import numpy as np
import pandas as pd

from pyomo_sharing.importers.cautions import Notes
from pyomo_sharing.importers.grids.draft import IDEAL_LINE
from pyomo_sharing.importers.grids.matpower_tables import row_ids
from pyomo_sharing.text import listed


def branch_table(branch: pd.DataFrame) -> pd.DataFrame:
    columns = {
        "from_bus": branch["F_BUS"],
        "to_bus": branch["T_BUS"],
        "r": branch["BR_R"],
        "x": branch["BR_X"],
        "charging": branch["BR_B"],
        "ratio": branch["TAP"].replace(0, 1),
        "phase_shift": branch["SHIFT"],
        "limit": 1e3 * branch["RATE_A"].replace(0, np.inf),
    }
    return pd.DataFrame(columns).set_axis(row_ids("branch", branch))


def with_angle_limits(
    branches: pd.DataFrame, branch: pd.DataFrame, base_mva: float, notes: Notes
) -> pd.DataFrame:
    """A DC flow is linear in the angle across its branch, so a limit on the angle is one on the flow."""
    if "ANGMIN" not in branch:
        return branches
    low, high = branch["ANGMIN"].to_numpy(), branch["ANGMAX"].to_numpy()
    # As in MATPOWER, two zeros or a full turn each way are no limit. An ideal line has no angle of its own.
    is_limited = ((low != 0) | (high != 0)) & ((low > -360) | (high < 360)) & (branches["x"] != 0).to_numpy()
    limited = branches[is_limited]
    angles = np.array([np.where(low < -360, -np.inf, low), np.where(high > 360, np.inf, high)])[:, is_limited]
    kw_per_radian = (1e3 * base_mva / (limited["x"] * limited["ratio"])).to_numpy()
    flows = kw_per_radian * np.radians(angles - limited["phase_shift"].to_numpy())
    rating = limited["limit"].to_numpy()
    backward, forward = np.minimum(-flows.min(axis=0), rating), np.minimum(flows.max(axis=0), rating)
    limit = np.maximum(backward, forward)
    if len(tightened := limited.index[limit < rating]):
        notes.append(f"The limit of {listed(tightened.tolist())} is the flow at the largest angle allowed.")
    if len(lopsided := limited.index[~np.isclose(backward, forward)]):
        notes.caution(
            f"The angle limits of {listed(lopsided.tolist())} allow less flow one way than the other. A "
            "line has one limit, the wider of the two, so the result may break the narrower."
        )
    branches = branches.copy()
    branches.loc[limited.index, "limit"] = limit
    return branches


def switch_table(switch: pd.DataFrame, buses: pd.Series, notes: Notes) -> pd.DataFrame:
    is_on = (switch["STATE"] != 0) & (switch["STATUS"] != 0)
    is_on &= switch["F_BUS"].isin(buses) & switch["T_BUS"].isin(buses)
    notes.left_out("as out of service or switched off", row_ids("switch", switch[~is_on]))
    closed = switch[is_on]
    if len(closed):
        notes.caution("Closed switches are ideal lines, as in PowerModels. MATPOWER ignores them.")
    columns = {
        "from_bus": closed["F_BUS"],
        "to_bus": closed["T_BUS"],
        "limit": 1e3 * closed["RATING"].replace(0, np.inf),
    }
    return pd.DataFrame(columns).assign(**IDEAL_LINE).set_axis(row_ids("switch", closed))
