"""Adds a sharing fee, or export prices above the import price, to a drawn market."""

import numpy as np

from soak.dice import Dice
from soak.sketch import Sketch


def with_fee(sketch: Sketch, dice: Dice) -> Sketch:
    """Below, at and above the gap between the tariffs. Where tariffs differ, a case allows one below only."""
    if "grid" not in sketch.tables or not dice.chance(0.35):
        return sketch
    buy, sell = sketch.series("grid", "import_price"), sketch.series("grid", "export_price")
    gap = np.maximum(buy.min(axis=0) - sell.max(axis=0), 0)
    below, above = gap * dice.positive(0.9), gap + dice.positive(0.2)
    has_one_tariff = (buy == buy[0]).all() and (sell == sell[0]).all()
    options = [below, below, gap, above] if has_one_tariff else [below]
    fee = dice.pick(*options)
    if dice.chance(0.3):
        fee = np.array([dice.pick(0 * gap, *options)[period] for period in range(sketch.periods)])
    return sketch.with_columns("grid", sharing_fee=np.tile(fee.round(6), (len(buy), 1)))


def with_dear_exports(sketch: Sketch, dice: Dice) -> Sketch:
    """Only where a limit of 0 rules one direction out, so that the market stays convex."""
    if sketch.count("grid") != 1 or not dice.chance(0.5):
        return sketch
    is_one_way = (sketch.series("grid", "import_limit") == 0) | (sketch.series("grid", "export_limit") == 0)
    dear = (sketch.series("grid", "import_price") + dice.positive(0.4)).round(6)
    price = np.where(is_one_way, dear, sketch.series("grid", "export_price"))
    return sketch.with_columns("grid", export_price=price) if is_one_way.any() else sketch
