"""Reads the tables of a pandapower JSON file.

pandapower's own `from_json` imports and calls whatever modules and classes a file names. Here the file
is plain data: those names only mark which entries are tables.
"""

import contextlib
import json
import re
from typing import Any

import pandas as pd

from pyomo_sharing.errors import CaseError
from pyomo_sharing.importers.grids.extra import require
from pyomo_sharing.importers.grids.pandapower_curves import tap_curves

_PLAIN_TYPE = re.compile(r"bool(ean)?|(u?int|float)(8|16|32|64)", re.IGNORECASE)
_SCALARS = ("name", "version", "format_version", "sn_mva", "f_hz")
_OBJECTS = ("controller", "characteristic")  # the name of their column depends on the version
_WAY_OUT = "Save the network with pandapower.to_json."


def net_from_json(text: str, name: str) -> Any:
    try:
        entries = _content(json.loads(text))
        if isinstance(entries, str):  # older files hold the network as text within the text
            entries = _content(json.loads(entries))
    except json.JSONDecodeError as error:
        raise CaseError(f"{name}, line {error.lineno}: this is not JSON ({error.msg}). {_WAY_OUT}") from error
    except RecursionError:
        entries = None
    if isinstance(entries, dict) and _is_version_1(entries):
        raise CaseError(
            f"{name}: this is the format of pandapower 1, which is too old. If you trust the file, open it "
            "with pandapower.from_json and save it again with pandapower.to_json."
        )
    if not isinstance(entries, dict) or not _is_table(entries.get("bus")):
        raise CaseError(f"{name}: there is no bus table, so this is no pandapower network. {_WAY_OUT}")

    pandapower = require("pandapower", "Importing a pandapower network")
    net = pandapower.create_empty_network()
    tables = _tables(entries, name)
    # Controllers and curves are objects, and as plain data they would break pandapower's conversion.
    objects = {key: tables.pop(key) for key in list(tables) if key in _OBJECTS or "object" in tables[key]}
    net.update(tables)
    net.update({key: _content(entries[key]) for key in _SCALARS if key in entries})
    if "format_version" not in entries:
        net["format_version"] = net["version"]
    if isinstance(entries.get("profiles"), dict):
        net["profiles"] = _tables(entries["profiles"], name)
    try:
        pandapower.convert_format(net)
    except Exception as error:  # pandapower raises all kinds
        raise CaseError(
            f"{name}: pandapower cannot read this version's tables ({error}). {_WAY_OUT}"
        ) from error
    net.update(objects)
    if "characteristic" in objects:
        net["characteristic"] = tap_curves(objects["characteristic"], net, name)
    return net


def _content(entry: Any) -> Any:
    return entry.get("_object", entry) if isinstance(entry, dict) else entry


def _is_version_1(entries: dict[str, Any]) -> bool:
    """Its tables are plain columns, with no mark of their class."""
    return isinstance(entries.get("bus"), dict) and "vn_kv" in entries["bus"]


def _is_table(entry: Any) -> bool:
    return isinstance(entry, dict) and entry.get("_class") in ("DataFrame", "GeoDataFrame")


def _tables(entries: dict[str, Any], name: str) -> dict[str, pd.DataFrame]:
    tables = {}
    for key, entry in entries.items():
        if _is_table(entry) and entry["_class"] == "DataFrame" and not key.startswith(("res_", "_")):
            try:
                tables[key] = _frame(entry)
            except (ValueError, TypeError, KeyError, AttributeError) as error:
                raise CaseError(f'{name}: the table "{key}" is damaged ({error}). {_WAY_OUT}') from error
    return tables


def _frame(entry: dict[str, Any]) -> pd.DataFrame:
    cells = json.loads(entry["_object"])
    if entry.get("orient") == "split":
        frame = pd.DataFrame(cells["data"], cells["index"], cells["columns"], dtype=object)
    else:
        frame = pd.DataFrame(cells, dtype=object)
    with contextlib.suppress(ValueError, TypeError):  # not every table is numbered
        frame.index = frame.index.astype("int64")
    types = entry.get("dtype") or {}
    plain = {
        column: kind for column, kind in types.items() if column in frame and _PLAIN_TYPE.fullmatch(kind)
    }
    return frame.astype(plain) if types else frame.infer_objects()
