"""Names what a market contains, so that a run shows what it covered."""

import numpy as np

from soak.loads import load_features
from soak.sketch import HUGE, Sketch


def features(sketch: Sketch) -> list[str]:
    users, grid = sketch.tables["users"], sketch.tables.get("grid", {})
    lines, buses = sketch.count("lines"), sketch.count("buses")
    islands = len(set(sketch.island_of_bus))
    elastic = users["elastic_max"].max(axis=1) > users["elastic_min"]
    numbers = [
        values for table in sketch.tables.values() for values in table.values() if values.dtype == float
    ]
    gap = (
        sketch.series("grid", "import_price") - sketch.series("grid", "export_price") if grid else np.zeros(1)
    )
    fee = sketch.series("grid", "sharing_fee") if sketch.has_fee else np.zeros(1)
    found = {
        "linear users": (elastic & (users["alpha1"] == 0)).any(),
        "generators": (users["elastic_min"] < 0).any(),
        "curtailment": np.isfinite(users["curtailment_cost"]).any(),
        "batteries": "storage" in sketch.tables,
        "several battery horizons": "storage" in sketch.tables and sketch.horizon < sketch.periods,
        "no connection": not grid,
        "several connections": sketch.count("grid") > 1,
        "negative tariffs": grid and (grid["export_price"] < 0).any(),
        "exports dearer than imports": grid and (gap < 0).any(),
        "a fee below the gap": ((fee > 0) & (fee < gap - 1e-9)).any(),
        "a fee at the gap": ((fee > 0) & (np.abs(fee - gap) <= 1e-9)).any(),
        "a fee above the gap": ((fee > 0) & (fee > gap + 1e-9)).any(),
        "huge bounds": any((np.abs(values) == HUGE).any() for values in numbers),
        "islands": islands > 1,
        "meshes": sketch.network == "dc" and lines > buses - islands,
        f"parallel lines under {sketch.network}": sketch.network != "dc" and lines > buses - islands,
        "lindistflow": sketch.network == "lindistflow",
        "ac": sketch.network == "ac",
        "quarter-hours": sketch.hours == 0.25,
        **load_features(sketch),
    }
    curved = sorted(set(users["disutility"][users["alpha1"] > 0]))
    return [name for name, present in found.items() if present] + [f"{family} users" for family in curved]
