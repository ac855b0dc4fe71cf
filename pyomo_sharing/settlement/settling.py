"""`settle`: a result's bills under each sharing rule, beside the baseline."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pyomo_sharing.arrays import Floats, adder
from pyomo_sharing.case import Case
from pyomo_sharing.case.schema import FORMAT_VERSION
from pyomo_sharing.engine import Progress
from pyomo_sharing.errors import CaseError
from pyomo_sharing.results.accounts import Accounts
from pyomo_sharing.schemes.result import Result
from pyomo_sharing.settlement.coalitions import MOST_MEMBERS, Game
from pyomo_sharing.settlement.community import Community
from pyomo_sharing.settlement.keys import Keys, checked_keys
from pyomo_sharing.settlement.ledger import Ledger
from pyomo_sharing.settlement.rules import (
    RULES,
    Agreement,
    Division,
    runs_without_tariff,
    worse_than_the_grid,
)
from pyomo_sharing.settlement.statements import statements
from pyomo_sharing.text import did_you_mean, listed, named
from pyomo_sharing.tolerances import NOISE

_NO_TARIFF = "It needs a tariff, and some members have no grid connection."


def settle(
    result: Result,
    rules: str | Sequence[str] | None = None,
    *,
    internal_price: float | None = None,
    keys: Keys | None = None,
    progress: Progress | None = None,
) -> "Settlement":
    """Divide a result's bill among the members, and compare it with the optimum without sharing.

    Parameters
    ----------
    result : Result
        Of `clear_market` or `dispatch`.
    rules : str or sequence of str, optional
        Any of `marginal`, `mid-market`, `static-key`, `supply-demand`, `bill-sharing` and `shapley`. By
        default all.
    internal_price : float, optional
        Of shared energy under `mid-market` and `static-key`, in money per kWh. By default it is halfway
        between the grid's prices.
    keys : mapping, pandas.Series or path, optional
        The members' shares under `static-key`, which add up to at most 1. A CSV file has the columns `user`
        and `key`. A member who is left out has 0. By default they are equal.
    progress : callable, optional
        Is called as `progress(done, total)` with the baseline's periods.

    Returns
    -------
    Settlement
        The payments and gains under each rule.

    Raises
    ------
    CaseError
        If an argument is wrong, no period was solved, or none of the rules can run without a tariff.
    SolverError
        If the plans without sharing cannot be found.
    """
    if not isinstance(result, Result):
        raise CaseError(f"Expected a result of clear_market or dispatch, not {type(result).__name__}.")
    case, accounts = result.case, result._accounts
    names, skipped, agreement = checked_agreement(case, rules, internal_price=internal_price, keys=keys)
    if len(result.failures) == len(case.times):
        raise CaseError("No period of this result was solved, so there is nothing to settle.")

    months, by_month = _months(case.times[accounts.solved])
    ledger = Ledger.of(result, months, by_month, progress)
    islands = np.unique(case.topology.island[case.user_bus]).tolist()
    _warn_of_unpaid_islands(accounts, islands)
    communities = [Community.of(accounts, ledger, island, by_month) for island in islands]
    divisions = {
        name: _joined(communities, [RULES[name](each, agreement) for each in communities]) for name in names
    }
    return Settlement(result, skipped, agreement, ledger, divisions, communities)


def _warn_of_unpaid_islands(accounts: Accounts, with_members: list[int]) -> None:
    case = accounts.case
    is_empty = ~np.isin(case.topology.island[accounts.network.grid_bus], with_members)
    if round(cost := accounts.sharing.grid_cost[accounts.solved][:, is_empty].sum(), 2):
        buses = named("bus", case.table("grid")["bus"][is_empty].tolist())
        money = f"{cost:,.2f} {case.settings.currency}"
        warnings.warn(
            f"No member is behind {buses}, so the grid's cost of {money} there is in no bill.", stacklevel=3
        )


def checked_agreement(
    case: Case, rules: str | Sequence[str] | None, *, internal_price: float | None, keys: Keys | None
) -> tuple[list[str], dict[str, str], Agreement]:
    """The rules that can run, the others with the reason, and their agreement. It needs no result."""
    names = _checked_rules(rules, internal_price)
    agreement = Agreement(internal_price, None if keys is None else checked_keys(keys, case))
    has_tariff = bool((case.user_connection >= 0).all())
    skipped = {name: _NO_TARIFF for name in names if not (has_tariff or runs_without_tariff(name, agreement))}
    if len(skipped) == len(names):
        raise CaseError(
            f"{listed(names, most=len(RULES))}: {_NO_TARIFF} "
            "Use marginal, or mid-market with an internal price."
        )
    return [name for name in names if name not in skipped], skipped, agreement


def _checked_rules(rules: str | Sequence[str] | None, internal_price: float | None) -> list[str]:
    names = (
        list(RULES) if rules is None else [rules] if isinstance(rules, str) else list(dict.fromkeys(rules))
    )
    problems = [
        f'"{name}" is no rule; use {", ".join(RULES)}.{did_you_mean(str(name), RULES)}'
        for name in names
        if name not in RULES
    ]
    if not names:
        problems.append("Name at least one rule.")
    if internal_price is not None and not (isinstance(internal_price, Real) and np.isfinite(internal_price)):
        problems.append(f"The internal price must be a number, not {internal_price}.")
    if problems:
        raise CaseError(*problems)
    return names


def _months(times: pd.Index) -> tuple[list[str], sparse.csr_matrix]:
    """On the case's own clock. A case without dates has one month, without a name."""
    if not isinstance(times, pd.DatetimeIndex):
        return [""], sparse.csr_matrix(np.ones((1, len(times))))
    numbers, month = np.unique(times.year * 12 + times.month - 1, return_inverse=True)
    return [f"{number // 12}-{number % 12 + 1:02}" for number in numbers], adder(month, len(numbers)).tocsr()


def _joined(communities: Sequence[Community], parts: Sequence[Division]) -> Division:
    """The islands' members in the order of the case's users."""
    order = np.argsort(np.concatenate([community.members for community in communities]))
    return Division(
        *(np.hstack([getattr(part, field.name) for part in parts])[..., order] for field in fields(Division))
    )


@dataclass(frozen=True, eq=False, repr=False)
class Settlement:
    """What each member pays under each rule, and what it gains against the same network without sharing.

    Attributes
    ----------
    table : pandas.DataFrame
        By rule and member: the payment, cost, baseline and gain, in money.
    comparison : pandas.DataFrame
        By rule: who gains and who loses.
    statements : pandas.DataFrame
        By rule, member and month: kWh, and money rounded to cents that add up.
    months : pandas.DataFrame
        By rule and month: the whole community's kWh and money, unrounded.
    summary : dict
        The contents of `settlement.json`.
    rules : tuple of str
        Those that were run.
    skipped : dict of str to str
        Those that could not run, each with the reason.
    internal_price : float or None
        The agreed one, in money per kWh.
    result : Result
        The result that was settled.
    """

    result: Result
    skipped: dict[str, str]
    _agreement: Agreement
    _ledger: Ledger
    _divisions: dict[str, Division]
    _communities: Sequence[Community]

    @property
    def rules(self) -> tuple[str, ...]:
        return tuple(self._divisions)

    @property
    def internal_price(self) -> float | None:
        """The agreed one. None stands for halfway between the grid's prices."""
        return None if self._agreement.internal_price is None else float(self._agreement.internal_price)

    @property
    def table(self) -> pd.DataFrame:
        """The rows of `settlement.csv`."""
        ledger, parts = self._ledger, []
        for rule, division in self._divisions.items():
            payment = division.payment.sum(axis=0)
            columns = {
                "rule": rule,
                "user": ledger.users,
                "payment": payment,
                "cost": payment + ledger.own_cost.sum(axis=0),
                "baseline_cost": (ledger.baseline_payment + ledger.baseline_own_cost).sum(axis=0),
                "gain": self._gain(rule),
                "baseline_payment": ledger.baseline_payment.sum(axis=0),
                "standard_error": division.error,
            }
            parts.append(pd.DataFrame(columns))
        return pd.concat(parts, ignore_index=True)

    @property
    def statements(self) -> pd.DataFrame:
        """The rows of `statements.csv`: by rule, member and month, in cents that add up."""
        return self._statements.copy()

    @cached_property
    def _statements(self) -> pd.DataFrame:
        return pd.concat(
            [statements(self._ledger, *item) for item in self._divisions.items()], ignore_index=True
        )

    @property
    def comparison(self) -> pd.DataFrame:
        """The rows of `rules.csv`: who gains and who loses under each rule."""
        return self._comparison.copy()

    @cached_property
    def _comparison(self) -> pd.DataFrame:
        rows = []
        for rule, division in self._divisions.items():
            gain, (saving, group) = self._gain(rule), self._best_departure(division)
            known = gain[~np.isnan(gain)]
            rows.append(
                {
                    "rule": rule,
                    "payments": division.payment.sum(),
                    "shared_energy": division.from_community.sum(),
                    "gain": known.sum() if len(known) else np.nan,
                    "winners": int((gain > self._noise).sum()),
                    "losers": int((gain < -self._noise).sum()),
                    "least_gain": known.min() if len(known) else np.nan,
                    "greatest_gain": known.max() if len(known) else np.nan,
                    "gain_by_leaving": saving,
                    "leavers": listed(group, most=len(group)),
                    "standard_error": division.error.max(),
                }
            )
        return pd.DataFrame(rows)

    @property
    def months(self) -> pd.DataFrame:
        """The whole community by rule and month, unrounded."""
        ledger, parts = self._ledger, []
        for rule, division in self._divisions.items():
            by_member = {
                "shared_energy": division.from_community,
                "from_grid": ledger.bought - division.from_community,
                "to_grid": ledger.sold - division.to_community,
                "payments": division.payment,
                "baseline_payments": ledger.baseline_payment,
                "gain": ledger.gain(division.payment),
            }
            totals = {name: values.sum(axis=1) for name, values in by_member.items()}
            parts.append(pd.DataFrame({"rule": rule, "month": ledger.months, **totals}))
        return pd.concat(parts, ignore_index=True)

    def losers(self, rule: str) -> list[str]:
        """Name the members who do worse than without sharing.

        Parameters
        ----------
        rule : str
            One of `rules`.

        Returns
        -------
        list of str
            The worst comes first.

        Raises
        ------
        CaseError
            If that rule was not run.
        """
        if rule not in self.rules:
            raise CaseError(f'"{rule}" is not among the rules that were settled: {", ".join(self.rules)}.')
        gain = self._gain(rule)
        return self._ledger.users[np.argsort(gain, stable=True)[: (gain < -self._noise).sum()]].tolist()

    @property
    def summary(self) -> dict[str, Any]:
        """The contents of `settlement.json`."""
        of_result, alone = self.result.summary, self._ledger.baseline_payment.sum(axis=0)
        comparison = self.comparison.set_index("rule")
        kept = (
            "title",
            "status",
            "currency",
            "users",
            "periods",
            "failed_periods",
            "grid_cost",
            "sharing_fees",
            "shared_energy",
            "ties",
            "uneven_periods",
        )
        return {
            "format": FORMAT_VERSION,
            **{name: of_result[name] for name in kept},
            "baseline_payments": None if np.isnan(alone).any() else float(alone.sum()),
            "users_without_baseline": int(np.isnan(alone).sum()),
            "baseline_moved_hours": self._ledger.moved_hours,
            "internal_price": self.internal_price,
            "rules": comparison.astype(object).where(comparison.notna(), None).to_dict("index"),
            "skipped": dict(self.skipped),
        }

    def _worse_than_the_grid(self) -> Floats:
        """The shared kWh whose internal price is worse than the tariff: for buyers, and for sellers."""
        return np.sum([worse_than_the_grid(each, self._agreement) for each in self._communities], axis=0)

    def _gain(self, rule: str) -> Floats:
        return self._ledger.gain(self._divisions[rule].payment).sum(axis=0)

    @cached_property
    def _noise(self) -> float:
        """Money that cannot be told from nothing."""
        ledger = self._ledger
        return NOISE * float(
            np.nanmax([ledger.turnover, np.nan_to_num(np.abs(ledger.own_cost)).sum(axis=0).max()])
        )

    @cached_property
    def _games(self) -> list[tuple[Community, Game]]:
        """Of the islands with a tariff, if all of them are small."""
        with_tariff = [each for each in self._communities if each.has_tariff]
        if any(len(each.members) > MOST_MEMBERS for each in with_tariff):
            return []
        games = [(each, Game(each)) for each in with_tariff]
        return games if all(game.is_small for _, game in games) else []

    def _best_departure(self, division: Division) -> tuple[float, list[str]]:
        best: tuple[float, list[str]] = (0.0 if self._games else np.nan, [])
        for community, game in self._games:
            saving, group = game.best_departure(division.payment[:, community.members].sum(axis=0))
            if saving > max(best[0], self._noise):
                best = saving, self._ledger.users[community.members[group]].tolist()
        return best

    def __repr__(self) -> str:
        return f"<Settlement by {listed(self.rules, most=len(RULES))}; see .table, .comparison, .statements>"
