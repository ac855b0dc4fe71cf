"""The curves by which a tap sets a transformer's impedance, from the plain data of a JSON file."""

import json
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator, interp1d

from pyomo_sharing.errors import CaseError


def tap_curves(stored: pd.DataFrame, net: Any, name: str) -> pd.DataFrame:
    """The table `characteristic`, with a function for each curve that a transformer follows."""
    curves = {}
    for number in _numbers_in_use(net):
        try:
            curves[number] = _curve(stored.at[number, "object"])
        except (KeyError, ValueError, TypeError, AttributeError, NotImplementedError) as error:
            raise CaseError(
                f"{name}: characteristic {number}, which a transformer follows, cannot be read from a file "
                f"({error}). Pass the network itself to import_case."
            ) from error
    return pd.DataFrame({"object": pd.Series(curves, dtype=object)})


def _numbers_in_use(net: Any) -> list[int]:
    numbers: set[int] = set()
    for table in (net.trafo, net.trafo3w):
        if "tap_dependent_impedance" in table:
            following = table[table["tap_dependent_impedance"].isin([True])]
            for _, column in following.filter(regex=r"^vk.*_characteristic$").items():
                numbers.update(map(int, column.dropna()))
    return sorted(numbers)


def _curve(entry: dict[str, Any]) -> Callable[[Any], Any]:
    """Interpolates as pandapower's class of that name does."""
    fields = json.loads(entry["_object"], object_hook=lambda cell: cell.get("_object", cell))
    taps, values = (np.array(fields[key], float) for key in ("x_vals", "y_vals"))
    if entry["_class"] == "Characteristic":
        return partial(np.interp, xp=taps, fp=values)
    if entry["_class"] != "SplineCharacteristic":
        raise ValueError(f"it is a {entry['_class']}")
    if fields.get("interpolator_kind") == "Pchip":
        return PchipInterpolator(taps, values)
    options = fields.get("kwargs", fields)  # older files have them among the fields
    beyond = options.get("fill_value", "extrapolate")
    beyond = tuple(beyond) if isinstance(beyond, list) else beyond
    return interp1d(taps, values, options.get("kind", "quadratic"), bounds_error=False, fill_value=beyond)
