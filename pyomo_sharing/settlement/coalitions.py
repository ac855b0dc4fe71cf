"""What a group of members would pay as a community of its own, with its cleared net demands.

That is the export price on all its net energy, the fee on all its purchases, and the rest of the gap between
the tariffs on its net import. Only the last depends on who else is in the group.
"""

from functools import cached_property
from math import comb

import numpy as np

from pyomo_sharing.arrays import Floats
from pyomo_sharing.settlement.community import Community

MOST_MEMBERS = 16  # whose groups are all listed
_MOST_WORK = 2e9  # groups, or members of sampled orders, times periods: some tens of seconds
_FEWEST_PAIRS, _MOST_PAIRS = 8, 2000  # of an order and its reverse
_IN_THE_CACHE = 100_000  # values


class Game:
    def __init__(self, community: Community) -> None:
        buy, sell = community.tariff
        gap = buy - sell - community.fee
        # Where all buy, or all sell, each adds the same to any group.
        is_mixed = (community.all_bought > 0) & (community.all_sold > 0) & (gap != 0)
        self._own_part = community.on_purchases(
            np.where(is_mixed, sell + community.fee, buy)
        ) - community.on_sales(sell)
        self._energy = community.bought[is_mixed] - community.sold[is_mixed]
        self._weights = community.by_month[:, is_mixed].toarray() * gap[is_mixed]  # months x periods
        self._members = len(community.members)

    @property
    def is_small(self) -> bool:
        return self._members <= MOST_MEMBERS and 2**self._members * len(self._energy) <= _MOST_WORK

    @cached_property
    def _groups(self) -> Floats:
        """Members x groups, with 1 for a member. A group's number has a bit for each."""
        return (np.arange(2**self._members) >> np.arange(self._members)[:, None] & 1).astype(float)

    @cached_property
    def _joint_part(self) -> Floats:
        """Months x groups."""
        cost = np.zeros((len(self._weights), self._groups.shape[1]))
        step = max(_IN_THE_CACHE >> self._members, 16)
        for first in range(0, len(self._energy), step):
            net = self._energy[first : first + step] @ self._groups
            cost += self._weights[:, first : first + step] @ np.maximum(net, 0, out=net)
        return cost

    def best_departure(self, payment: Floats) -> tuple[float, list[int]]:
        """The most that a group would save by leaving, and its members. For a small community only."""
        alone = self._joint_part.sum(axis=0) + self._own_part.sum(axis=0) @ self._groups
        saving = (payment @ self._groups - alone)[:-1]  # the whole community has nowhere to go
        best = int(saving.argmax())
        return float(saving[best]), np.flatnonzero(self._groups[:, best]).tolist()

    def shapley_value(self) -> tuple[Floats, Floats]:
        """Months x members, and the standard error of each member's total."""
        if not self.is_small:
            return self._sampled()
        count, size = self._members, self._groups.sum(axis=0).astype(int)
        chance = np.array([*(1 / (count * comb(count - 1, before)) for before in range(count)), 0.0])
        weight = np.where(self._groups > 0, chance[size - 1], -chance[size])
        return self._own_part + self._joint_part @ weight.T, np.zeros(count)

    def _sampled(self) -> tuple[Floats, Floats]:
        """From orders that are the same on every run, each with its reverse to cancel part of its error."""
        pairs = int(np.clip(_MOST_WORK / max(2 * self._energy.size, 1), _FEWEST_PAIRS, _MOST_PAIRS))
        orders = np.random.RandomState(0)  # its stream never changes
        by_member, whole = np.ascontiguousarray(self._energy.T), self._energy.sum(axis=1)
        joined = np.zeros((self._members + 1, len(self._weights)))
        step = max(_IN_THE_CACHE // self._members, 1)
        total, squares = np.zeros(self._own_part.shape), np.zeros(self._members)
        for _ in range(pairs):
            order = orders.permutation(self._members)
            joined[:] = 0
            for first in range(0, len(whole), step):
                periods = slice(first, first + step)
                net = np.cumsum(by_member[order, periods], axis=0)
                change = (
                    np.maximum(net, 0) + np.minimum(net - whole[periods], 0) + np.maximum(whole[periods], 0)
                )
                joined[1:] += change @ self._weights[:, periods].T
            added = np.empty(total.shape)
            added[:, order] = np.diff(joined, axis=0).T / 2
            total, squares = total + added, squares + added.sum(axis=0) ** 2
        variance = np.maximum(squares / pairs - (total.sum(axis=0) / pairs) ** 2, 0)
        return self._own_part + total / pairs, np.sqrt(variance / (pairs - 1))
