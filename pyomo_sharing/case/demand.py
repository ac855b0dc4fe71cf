"""The users' best responses without devices, in closed form and for all users at once.

These stand for `formulation.user_model`, against which the tests check them.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_sharing.arrays import Floats, Ints, Mask, columns_of, compact, rows_of
from pyomo_sharing.case import Case
from pyomo_sharing.case.disutility import Curve

_MOST_NEWTON_STEPS, _UNDAMPED_STEPS = 80, 15
_SETTLED = 1e-7  # of the elastic range; the next Newton step would be its square


@dataclass(frozen=True, eq=False)
class Demand:
    """Elastic demand and curtailable output. Arrays are periods x users."""

    inflexible: Floats  # fixed demand less renewable output
    lower: Floats
    upper: Floats
    alpha1: Floats
    alpha2: Floats
    curtailable: Floats
    curtailment_cost: Floats
    fee: Floats  # on purchases
    curved: tuple[tuple[Curve, Mask], ...]  # the families other than the quadratic one, with their users
    can_curtail: bool
    has_fee: bool

    @classmethod
    def of(cls, case: Case) -> "Demand":
        output = np.where(case.is_prosumer, case.values("renewable"), 0.0)
        can_curtail, nothing = bool(case.may_curtail.any()), np.broadcast_to(0.0, output.shape)
        families = [(name, users) for name, users in case.families.items() if name != "quadratic"]
        return cls(
            inflexible=case.values("fixed_demand") - output,
            lower=case.values("elastic_min"),
            upper=case.values("elastic_max"),
            alpha1=case.values("alpha1"),
            alpha2=case.values("alpha2"),
            curtailable=output * case.may_curtail if can_curtail else nothing,
            curtailment_cost=np.nan_to_num(case.values("curtailment_cost")) if can_curtail else nothing,
            curved=tuple((Curve(name, case.disutilities[name]), users) for name, users in families),
            can_curtail=can_curtail,
            fee=case.rates.fee,
            has_fee=case.rates.has_fee,
        )

    @classmethod
    def none(cls, shape: tuple[int, ...]) -> "Demand":
        nothing: dict[str, Any] = {field.name: np.broadcast_to(0.0, shape) for field in fields(cls)}
        nothing.update(curved=(), can_curtail=False, has_fee=False)
        return cls(**nothing)

    def during(self, periods: Ints) -> "Demand":
        if len(periods) == len(self.lower):
            return self
        return self._with_each(lambda array: rows_of(array, periods))

    def of_users(self, users: Ints) -> "Demand":
        curved = tuple((curve, members[users]) for curve, members in self.curved if members[users].any())
        return replace(self._with_each(lambda array: columns_of(array, users)), curved=curved)

    def _with_each(self, change: Callable[[Floats], Any]) -> "Demand":
        names = [
            field.name for field in fields(self) if field.name not in ("curved", "can_curtail", "has_fee")
        ]
        return replace(self, **{name: change(getattr(self, name)) for name in names})

    def beside(self, net_demand: Floats) -> "Demand":
        """With devices that take so many kW."""
        return replace(self, inflexible=self.inflexible + net_demand)

    def quadratic_at(self, elastic: Floats) -> "Demand":
        """With the quadratic that has each disutility's slope and curvature there."""
        alpha1, alpha2 = np.array(self.alpha1), np.array(self.alpha2)
        for curve, users in self.curved:
            lower, upper = self.lower[:, users], self.upper[:, users]
            margin = 1e-12 * (upper - lower)  # a root is infinitely steep at its end
            at = np.clip(elastic[:, users], lower + margin, upper - margin)
            _, slope, curvature = curve(at, self.alpha1[:, users], self.alpha2[:, users])
            slope, curvature = (
                np.where(lower < upper, part, 0.0) for part in (slope, np.maximum(curvature, 0))
            )
            alpha1[:, users], alpha2[:, users] = curvature / 2, slope - curvature * at
        return replace(self, alpha1=alpha1, alpha2=alpha2, curved=())

    def by_newton(self, answer: Callable[["Demand"], Floats], elastic: Floats) -> None:
        """For a kernel that takes only quadratic disutilities: `answer` gives the elastic demand for those.

        Its last call is at the optimum. Steps that have not settled after a while are halved.
        """
        width = np.where(np.isfinite(self.upper - self.lower), self.upper - self.lower, 1.0)
        for step in range(_MOST_NEWTON_STEPS):
            move = answer(self.quadratic_at(elastic)) - elastic
            if (np.abs(move) <= _SETTLED * width).all():
                break
            elastic = elastic + (move if step < _UNDAMPED_STEPS else move / 2)

    def disutility(self, elastic: Floats) -> Floats:
        """In money per hour."""
        level = (self.alpha1 * elastic + self.alpha2) * elastic
        for curve, users in self.curved:
            level[:, users] = curve(elastic[:, users], self.alpha1[:, users], self.alpha2[:, users])[0]
        return level

    def slope(self, elastic: Floats) -> Floats:
        """The marginal disutility. It need not be a number outside the range."""
        slope = 2 * compact(self.alpha1) * elastic + self.alpha2
        for curve, users in self.curved:
            slope[:, users] = curve(elastic[:, users], self.alpha1[:, users], self.alpha2[:, users])[1]
        return slope

    def cost(self, elastic: Floats, curtailed: Floats) -> Floats:
        return self.disutility(elastic) + self.curtailment_cost * curtailed

    def least_curvature(self, with_curtailment: bool = True) -> float:
        """The least f'' of any user that has a choice; 0 where one may curtail, since that cost is linear."""
        if with_curtailment and self.curtailable.any():
            return 0.0
        curvature = 2 * self.alpha1
        for curve, users in self.curved:
            curvature[:, users] = curve.least_curvature(*self._terms_of(users))
        return max(float(curvature.min(initial=np.inf, where=self.lower < self.upper)), 0.0)

    def respond(
        self, price: Floats, sensitivity: Floats | float = 1.0, cleared: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Elastic demand and curtailment at least cost. With `cleared`, the proximal term is added."""
        selling = self._at_one_price(price, sensitivity, cleared)
        if not self.has_fee:
            return selling
        return self._buy_sell_or_stay(self._at_one_price(price + self.fee, sensitivity, cleared), selling)

    def _at_one_price(
        self, price: Floats, sensitivity: Floats | float, cleared: Floats | None
    ) -> tuple[Floats, Floats]:
        if cleared is None:
            curtailed = self.curtailable
            if self.can_curtail:
                curtailed = np.where(price < -self.curtailment_cost, self.curtailable, 0.0)
            return self._demand(price), curtailed
        curtailed, gap = self.curtailable, self.inflexible - cleared
        if self.can_curtail:
            curtailed = self._curtailment(cleared - sensitivity * (self.curtailment_cost + price))
            gap += curtailed
        gap /= sensitivity
        gap += price
        return self._demand(gap, 1 / sensitivity), curtailed

    def _buy_sell_or_stay(
        self, buying: tuple[Floats, Floats], selling: tuple[Floats, Floats]
    ) -> tuple[Floats, Floats]:
        buys, sells = self.net_demand(*buying) > 0, self.net_demand(*selling) < 0
        staying = self.stand_alone()

        def chosen(part: int) -> Floats:
            return np.where(buys, buying[part], np.where(sells, selling[part], staying[part]))

        return chosen(0), chosen(1) if self.can_curtail else self.curtailable

    def stand_alone(self) -> tuple[Floats, Floats]:
        """The best choice with no net demand, or the nearest to it that the ranges allow."""
        curtailed = self._curtailment(0.0)
        return np.clip(-self.inflexible - curtailed, self.lower, self.upper), curtailed

    def net_demand(self, elastic: Floats, curtailed: Floats) -> Floats:
        return self.inflexible + elastic + curtailed if self.can_curtail else self.inflexible + elastic

    def _curtailment(self, net_demand: Floats | float) -> Floats:
        """The curtailment that, with the demand that goes best with it, comes closest to this net demand."""
        if not self.can_curtail:
            return self.curtailable
        return np.clip(net_demand - self.inflexible - self._demand_while_curtailing, 0, self.curtailable)

    @cached_property
    def _demand_while_curtailing(self) -> Floats:
        return self._demand(-self.curtailment_cost)

    @cached_property
    def _flexibility(self) -> Floats:
        # A linear cost counts as a quadratic one too flat to tell from it.
        return -0.5 / np.maximum(compact(self.alpha1), 1e-200)

    def _demand(self, price: Floats, stiffness: Floats | float | None = None) -> Floats:
        """The d in its range that minimizes f(d) + price d + stiffness d^2 / 2."""
        demand = self.alpha2 + price
        with np.errstate(all="ignore"):  # the other families' entries are replaced below
            if stiffness is None:
                demand *= self._flexibility
            else:
                demand /= -2 * compact(self.alpha1) - stiffness
        np.minimum(np.maximum(demand, self.lower, out=demand), self.upper, out=demand)
        for curve, users in self.curved:
            own_price = np.broadcast_to(price, demand.shape)[:, users]
            own_stiffness = np.broadcast_to(0.0 if stiffness is None else stiffness, demand.shape)[:, users]
            demand[:, users] = _root(curve, own_price, own_stiffness, self._terms_of(users))
        return demand

    def _terms_of(self, users: Mask) -> list[Floats]:
        """The ends of these users' ranges, and their alpha1 and alpha2."""
        return [values[:, users] for values in (self.lower, self.upper, self.alpha1, self.alpha2)]


def _root(curve: Curve, price: Floats, stiffness: Floats, terms: list[Floats]) -> Floats:
    """Where f'(d) + price + stiffness d crosses 0, by Newton steps inside a shrinking bracket."""
    lower, upper, alpha1, alpha2 = terms

    def marginal(d: Floats) -> tuple[Floats, Floats]:
        _, slope, curvature = curve(d, alpha1, alpha2)
        return slope + price + stiffness * d, curvature + stiffness

    low = np.where(marginal(upper)[0] <= 0, upper, lower)
    high = np.where(marginal(lower)[0] >= 0, low, upper)
    d, last_step = (low + high) / 2, high - low
    resolution = 1e-15 * np.maximum(np.abs(lower), np.abs(upper))
    for _ in range(120):
        level, rise = marginal(d)
        low, high = np.where(level <= 0, d, low), np.where(level >= 0, d, high)
        with np.errstate(all="ignore"):
            newton = d - level / rise
        trusted = (low <= newton) & (newton <= high) & (np.abs(newton - d) <= last_step / 2 + resolution)
        following = np.where(trusted, newton, (low + high) / 2)
        following = np.where(last_step <= resolution, d, following)
        d, last_step = following, np.abs(following - d)
        if (last_step <= resolution).all():
            break
    return d
