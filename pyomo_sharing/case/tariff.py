"""The tariff as the optimum sees it: with the sharing fee folded in, and a direction where it needs one.

With purchases D and sales G, an island pays `B max(D-G, 0) - S max(G-D, 0) + fee min(D, G)`. That is the fee
on every purchase, with the import price B lowered by the fee.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_sharing.arrays import Floats, Ints, Mask

_TIE = 1e-12  # of the import price: a fee that is typed as the gap equals it


@dataclass(frozen=True, eq=False)
class GridTariff:
    """Arrays are periods x connections, as the case gives them."""

    import_price: Floats
    export_price: Floats
    import_limit: Floats
    export_limit: Floats
    sharing_fee: Floats
    direction: Ints | None = None  # 1 where a connection may only import, -1 where it may only export

    @property
    def is_inverted(self) -> Mask:
        """Where exports earn more than imports cost, so that the grid's cost is not convex."""
        return self.export_price > self.import_price

    @property
    def is_not_worth_sharing(self) -> Mask:
        gap = self.import_price - self.export_price
        return (self.sharing_fee > gap + _TIE * np.abs(self.import_price)) & ~self.is_inverted

    @cached_property
    def fee(self) -> Floats:
        """On every purchase. At the gap between the two prices, each member trades as if with the grid."""
        if not self.sharing_fee.any():
            return self.sharing_fee
        return np.clip(self.import_price - self.export_price, 0, self.sharing_fee)

    @cached_property
    def traded(self) -> dict[str, Floats]:
        """The prices and limits of the models, by column name."""
        buy = np.where(
            self.is_inverted, self.import_price, np.maximum(self.import_price - self.fee, self.export_price)
        )
        sell, most_in, most_out = self.export_price, self.import_limit, self.export_limit
        if self.direction is None:
            sell = np.minimum(sell, buy)
        else:
            imports, exports = self.direction > 0, self.direction < 0
            buy, sell = np.where(exports, sell, buy), np.where(imports, buy, sell)
            most_in, most_out = np.where(exports, 0.0, most_in), np.where(imports, 0.0, most_out)
        return {"import_price": buy, "export_price": sell, "import_limit": most_in, "export_limit": most_out}
