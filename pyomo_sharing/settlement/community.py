"""What the sharing rules work from: one island's cleared trade, its tariff and its bill."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from pyomo_sharing.arrays import Floats, Ints, Mask, columns_of
from pyomo_sharing.results.accounts import Accounts
from pyomo_sharing.settlement.ledger import Ledger
from pyomo_sharing.tariffs.shares import ratio


@dataclass(frozen=True, eq=False)
class Community:
    """Energy is in kWh. Arrays have the solved periods first, or the months."""

    members: Ints
    by_month: sparse.csr_matrix  # adds up periods
    bought: Floats  # by member
    sold: Floats
    shared: Floats
    may_share: Mask
    has_tariff: bool
    # The import and the export price. Without a connection they are 0, and all energy is shared.
    tariff: tuple[Floats, Floats]
    fee: Floats
    import_bill: Floats  # paid to the grid
    export_bill: Floats  # paid by the grid
    fees: Floats
    traded: Floats  # months x members
    at_bus_prices: Floats  # months x members: payments, with the fee on every purchase
    gain_at_bus_prices: Floats  # months x members, against the baseline; NaN without one

    @classmethod
    def of(cls, accounts: Accounts, ledger: Ledger, island: int, by_month: sparse.csr_matrix) -> "Community":
        case, solved, sharing = accounts.case, accounts.solved, accounts.sharing
        members = np.flatnonzero(case.topology.island[case.user_bus] == island)
        connections = case.topology.island[accounts.network.grid_bus] == island

        def of_members(values: Floats) -> Floats:
            values = values if len(members) == values.shape[1] else columns_of(values, members)
            return values if solved.all() else values[solved]

        energy = of_members(accounts.traded) * case.period_hours
        bought = np.maximum(energy, 0)
        sold = np.subtract(bought, energy, out=energy)
        may_share, cost = ~sharing.is_not_worth_it[solved, island], sharing.grid_cost[solved][:, connections]
        export_bill = -(cost * (accounts.state.imported[solved][:, connections] < 0)).sum(axis=1)
        buy = sell = np.zeros_like(export_bill)
        if has_tariff := bool(connections.any()):
            buy = _mean_price(case.values("import_price")[solved], case.user_connection[members], bought)
            sell = _mean_price(case.values("export_price")[solved], case.user_connection[members], sold)
            export_bill = np.where(may_share, export_bill, sell * sharing.sold[solved, island])
        return cls(
            members=members,
            by_month=by_month,
            bought=bought,
            sold=sold,
            shared=sharing.shared[solved, island],
            may_share=may_share,
            has_tariff=has_tariff,
            tariff=(buy, sell),
            fee=accounts.network.tariff.fee[solved][:, connections].max(axis=1, initial=0),
            import_bill=cost.sum(axis=1) + export_bill,
            export_bill=export_bill,
            fees=sharing.fees[solved, island],
            traded=(ledger.bought + ledger.sold)[:, members],
            at_bus_prices=ledger.at_bus_prices[:, members],
            gain_at_bus_prices=ledger.gain(ledger.at_bus_prices)[:, members],
        )

    @cached_property
    def all_bought(self) -> Floats:
        return self.bought.sum(axis=1)

    @cached_property
    def all_sold(self) -> Floats:
        return self.sold.sum(axis=1)

    @cached_property
    def bill(self) -> Floats:
        """By month: the grid's cost and the fees, which the members must pay together."""
        return self.by_month @ (self.import_bill - self.export_bill + self.fees)

    @cached_property
    def pro_rata(self) -> tuple[Floats, Floats, Floats]:
        """Months x members: kWh from and to the community, and fees, if all have the same part in them."""
        return (
            self.on_purchases(ratio(self.shared, self.all_bought)),
            self.on_sales(ratio(self.shared, self.all_sold)),
            self.on_purchases(ratio(self.fees, self.all_bought)),
        )

    def on_purchases(self, per_kwh: Floats) -> Floats:
        """A rate by period, as months x members."""
        return self.by_month.multiply(per_kwh).tocsr() @ self.bought

    def on_sales(self, per_kwh: Floats) -> Floats:
        return self.by_month.multiply(per_kwh).tocsr() @ self.sold


def _mean_price(prices: Floats, connection: Ints, energy: Floats) -> Floats:
    """Of the members' own connections, weighted by their energy."""
    used = np.unique(connection)
    if len(used) == 1:
        return prices[:, used[0]]
    return ratio(
        (prices[:, connection] * energy).sum(axis=1), energy.sum(axis=1), prices[:, used].mean(axis=1)
    )
