"""The results of dispatch and of the market, as labelled tables. Each use gets a table of its own."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from pyomo_sharing.arrays import Floats, Mask
from pyomo_sharing.case import Case
from pyomo_sharing.case.schema import FORMAT_VERSION
from pyomo_sharing.devices import BUILT_IN
from pyomo_sharing.engine.batches import batches_of
from pyomo_sharing.engine.certificate import Certificate, KktCheck
from pyomo_sharing.engine.outcome import Outcome
from pyomo_sharing.engine.trace import Trace
from pyomo_sharing.errors import NotAbsorbableError, NotConvergedError, SolverError, UnfinishedError
from pyomo_sharing.files.tables.columns import long_table
from pyomo_sharing.networks.model import NetworkModel
from pyomo_sharing.pricing.uniqueness import Uniqueness, in_words, uniqueness
from pyomo_sharing.results.accounts import Accounts
from pyomo_sharing.results.history import History
from pyomo_sharing.results.overview import as_html, overview
from pyomo_sharing.schemes.extended import named_table
from pyomo_sharing.schemes.standalone import Standalone
from pyomo_sharing.solvers.tiling.case_tiles import Templates
from pyomo_sharing.tolerances import Tolerances

if TYPE_CHECKING:
    from pyomo_sharing.plotting.plots import Plots

_CAUSES_SHOWN = 3


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The outcome of `dispatch`.

    Its tables are copies with the columns of the result files, and have a row for each period and id. Periods
    that could not be solved are in `failures` and in no other table.

    Attributes
    ----------
    allocations : pandas.DataFrame
        By user: demands in kW, the price in money per kWh, and the payment and disutility in money.
    prices : pandas.DataFrame
        By bus: the locational marginal price (LMP) and its parts, in money per kWh.
    flows : pandas.DataFrame
        By line: the flow and its limit in kW, and the limit's shadow price in money per kWh.
    voltages : pandas.DataFrame
        By bus, in p.u. It is empty under `dc`.
    grid : pandas.DataFrame
        By connection: imports and exports in kW, and their cost in money.
    devices : dict of str to pandas.DataFrame
        Every device's schedule, by the name of its file. A built-in device's is also an attribute of that
        name.
    bills : pandas.DataFrame
        By user, over all periods: kWh and money, beside what the user would pay alone. The first use solves
        the case once more, for each user by itself.
    duals : pandas.DataFrame
        `constraint`, `index` and `dual` of each constraint that `extend` added. A dual is the rise in cost
        per hour when the constraint's bound rises by 1. The index of a single constraint is None.
    added_variables : pandas.DataFrame
        `variable`, `index` and `value` of each variable that `extend` added and used.
    failures : pandas.DataFrame
        The time, status and cause of each period without an answer.
    unique_prices : bool or None
        Whether no other prices are optimal. If false, `summary["price_range"]` has one example, and
        `explain_prices` has all. It is None where only `explain_prices` could tell.
    certificate : Certificate
        Whether the KKT conditions hold, and how exactly.
    summary : dict
        The contents of `summary.json`.
    total_cost, congestion_rent : float
        In money, over all solved periods.
    status, solver, network, ties : str
        How the run ended, the solvers that it used, and the arguments of these names.
    plot : Plots
        Its figures, such as `result.plot.prices()`.
    case : Case
        The case that was solved.
    """

    case: Case
    _model: NetworkModel
    _outcome: Outcome
    _participants: tuple[str, ...]  # the users whose costs are not known
    _tolerances: Tolerances
    ties: str  # as it was asked for

    _SUCCESS = "optimal"

    @property
    def network(self) -> str:
        return self._model.name

    @property
    def status(self) -> str:
        """`optimal` or, for a market, `converged`; else the status of the error that carries this result."""
        return self._failure.status if self._failure else self._SUCCESS

    @property
    def _failure(self) -> type[UnfinishedError] | None:
        kinds = {failure.kind for failure in self._outcome.failures}
        return next(
            (kind for kind in (NotAbsorbableError, SolverError, NotConvergedError) if kind in kinds), None
        )

    @property
    def solver(self) -> str:
        return ", ".join(sorted(self._outcome.solvers))

    @property
    def total_cost(self) -> float:
        """Disutility plus curtailment, devices, fees and net grid cost, over all periods, in money."""
        return self._accounts.total_cost

    @property
    def congestion_rent(self) -> float:
        return self._accounts.congestion_rent

    @cached_property
    def certificate(self) -> Certificate:
        """How exact the periods in the tables are."""
        case = self.case
        kkt_check = KktCheck(case, self._model, self._tolerances, Templates(), self._participants)
        span = "series" if self._outcome.tolls else "period"
        return kkt_check.certificate(batches_of(case, span, any_length=True), self._outcome, self._solved)

    @property
    def unique_prices(self) -> bool | None:
        return self._uniqueness.is_unique

    @cached_property
    def _uniqueness(self) -> Uniqueness:
        if self._outcome.failed().all():
            return Uniqueness(None)
        return uniqueness(self._accounts, not self._participants)

    @property
    def allocations(self) -> pd.DataFrame:
        users, choices, money = self.case.table("users"), self._outcome.choices, self._accounts
        return self._table(
            users[["user", "bus"]],
            elastic_demand=choices.elastic,
            net_demand=choices.net_demand,
            price=money.user_price,
            payment=money.payment,
            disutility=money.disutility,
            curtailed=choices.curtailed,
            **self._bids(),
            **({"fee": self.case.rates.fee * (choices.net_demand > 0)} if self.case.rates.has_fee else {}),
        )

    def _bids(self) -> dict[str, Floats]:
        return {}

    @property
    def prices(self) -> pd.DataFrame:
        buses = {"bus": self.case.topology.buses}
        return self._table(buses, price=self._outcome.state.price, **self._accounts.price_parts)

    @property
    def flows(self) -> pd.DataFrame:
        lines, state = self.case.table("lines"), self._outcome.state
        real = slice(len(lines))  # a copper plate's ideal lines are not the case's
        return self._table(
            lines[["line"]],
            flow=state.flow[:, real],
            limit=np.broadcast_to(lines["limit"].to_numpy(), state.flow[:, real].shape),
            shadow_price=np.abs(state.line_price[:, real]),
            **{
                name: getattr(state, name)[:, real]
                for name in ("losses", "current")
                if name in self._model.quantities
            },
        )

    @property
    def voltages(self) -> pd.DataFrame:
        """Empty in the dc network."""
        voltage = self._outcome.state.voltage
        return self._table({"bus": self.case.topology.buses[: voltage.shape[1]]}, voltage=voltage)

    @property
    def grid(self) -> pd.DataFrame:
        imported = self._outcome.state.imported
        return self._table(
            self.case.table("grid")[["bus"]],
            imported=np.maximum(imported, 0),
            exported=np.maximum(-imported, 0),
            cost=self._accounts.sharing.grid_cost,
        )

    @property
    def devices(self) -> dict[str, pd.DataFrame]:
        """Each device's table by the name of its file. A built-in one's is also an attribute of that name."""
        return {
            fleet.device.result_name: fleet.device.result_table(
                fleet.units, schedule, net_demand, self._solved
            )
            for fleet, schedule, net_demand in self._accounts.schedules()
        }

    @property
    def duals(self) -> pd.DataFrame:
        tolls = self._outcome.tolls
        names, duals = (tolls.extension.constraints, tolls.duals) if tolls else ([], np.zeros(0))
        return named_table("constraint", names, "dual", duals)

    @property
    def added_variables(self) -> pd.DataFrame:
        tolls = self._outcome.tolls
        names, values = (tolls.extension.variables, tolls.values) if tolls else ([], np.zeros(0))
        return named_table("variable", names, "value", values)

    @property
    def bills(self) -> pd.DataFrame:
        return self._bills.copy()

    @cached_property
    def _bills(self) -> pd.DataFrame:
        bills = self._accounts.bills(self._alone.plans())
        bills.loc[bills["user"].isin(self._participants), "disutility":] = np.nan
        return bills

    @property
    def plot(self) -> "Plots":
        from pyomo_sharing.plotting.plots import Plots  # Matplotlib is slow to load

        return Plots(self)

    @property
    def failures(self) -> pd.DataFrame:
        times, failures = self.case.times, self._outcome.failures
        rows = [
            (time, failure.kind.status, failure.cause)
            for failure in failures
            for time in times[failure.periods]
        ]
        return pd.DataFrame(rows, columns=["time", "status", "cause"])

    @property
    def summary(self) -> dict[str, Any]:
        """The contents of `summary.json`."""
        return {
            "format": FORMAT_VERSION,
            "title": self.case.settings.title,
            "status": self.status,
            "total_cost": self.total_cost,
            "congestion_rent": self.congestion_rent,
            "currency": self.case.settings.currency,
            "solver": self.solver,
            "network": self.network,
            "users": len(self.case.user_bus),
            "periods": len(self.case.times),
            "period_hours": self.case.period_hours,
            "failed_periods": len(self.failures),
            **self._totals,
            "ties": self.ties,
            "uneven_periods": int((self._outcome.uneven & self._solved).sum())
            if self.ties == "even"
            else None,
            "unique_prices": self.unique_prices,
            "price_range": self._uniqueness.example and dict(self._uniqueness.example),
            "certificate": {
                "holds": self.certificate.holds,
                **asdict(self.certificate),
                "faults": list(self.certificate.faults),
            },
        }

    @cached_property
    def _totals(self) -> dict[str, float | None]:
        unknown = ["consumed_energy", "renewable_energy", "self_consumption", "self_sufficiency"]
        return self._accounts.totals() | dict.fromkeys(unknown if self._participants else [])

    @cached_property
    def _solved(self) -> Mask:
        """The periods in the tables. A last round would skew the totals, so it is shown only alone."""
        solved = ~self._outcome.failed()
        return solved if solved.any() else self._outcome.failed(NotConvergedError)

    @cached_property
    def _accounts(self) -> Accounts:
        return Accounts(self.case, self._model, self._outcome, self._solved, Templates())

    @cached_property
    def _alone(self) -> Standalone:
        return Standalone(self.case, float(np.abs(self._outcome.state.price[self._solved]).max()))

    def _table(self, labels: Mapping[str, Any], **values: Floats) -> pd.DataFrame:
        return long_table(self.case.times, self._solved, labels, values)

    def __getstate__(self) -> dict[str, Any]:
        """The accounts hold compiled models, which cannot be pickled, and are made again when needed."""
        return {name: value for name, value in vars(self).items() if name != "_accounts"}

    def _raise_on_failure(self) -> Self:
        if (error := self._failure) is None:
            return self
        causes = list(dict.fromkeys(f.cause for f in self._outcome.failures if f.kind is error))
        lines = causes[:_CAUSES_SHOWN]
        if len(self.case.times) > 1:
            lines.append(f"{len(self.failures):,} of {len(self.case.times):,} periods failed.")
        raise error("\n".join(lines), self if self._solved.any() else None)

    def __repr__(self) -> str:
        cost = f"{self.total_cost:,.6g} {self.case.settings.currency}"
        example, more = self._uniqueness.example, ""
        if example:
            more = f". {in_words(example, self.case.settings.currency)} See explain_prices"
        return f"<{type(self).__name__} {self.status}: total cost {cost}; see .allocations, .prices{more}>"

    def _repr_html_(self) -> str:
        more = {
            "Tables": ".prices, .allocations, .flows, .voltages, .grid, .devices, .bills",
            "Figures": ".plot.prices(), .plot.network()" + ", .plot.schedules()" * (len(self.case.times) > 1),
        }
        topics = overview(self.summary, self.prices, self.flows)
        if example := self._uniqueness.example:
            topics["Prices"] += f". {in_words(example, self.case.settings.currency)} See explain_prices."
        topics |= more
        return as_html(self.case.settings.title or type(self).__name__, topics)


def _table_of(name: str, result: Result) -> pd.DataFrame:
    return result.devices[name]


for _device in BUILT_IN:
    setattr(Result, _device.result_name, property(partial(_table_of, _device.result_name)))


@dataclass(frozen=True, eq=False, repr=False)
class MarketResult(Result):
    """The outcome of `clear_market`, which also has all attributes of a `Result`.

    If no period converged, its tables show the last round.

    Attributes
    ----------
    algorithm : str
        The pricing rule that was run first.
    rounds : int
        Those of the slowest period.
    sensitivity : float
        The a in each bid `b = q + a * price`, in kW per unit of price.
    tolerance : float
        The mismatch in kW at which the market stopped.
    c1_threshold : float
        The paper's condition C1 holds for any greater sensitivity. It is infinite if C1 holds for none.
    history : History
        `mismatch` in kW by round, and the first period's `prices`, `bids` and `demands`.
    equilibrium : Certificate
        The same object as `certificate`.
    """

    algorithm: str
    sensitivity: float
    tolerance: float
    c1_threshold: float

    _SUCCESS = "converged"

    @property
    def _trace(self) -> Trace:
        assert self._outcome.trace is not None
        return self._outcome.trace

    @property
    def rounds(self) -> int:
        """The rounds that the slowest period took."""
        return len(self._trace.mismatch)

    @property
    def _rules(self) -> list[str]:
        """The algorithm, and then any other that cleared a period in its place."""
        return [self.algorithm, *sorted(self._trace.rules - {self.algorithm})]

    @property
    def history(self) -> History:
        return History.of(self._trace, self.case)

    @property
    def equilibrium(self) -> Certificate:
        return self.certificate

    @property
    def summary(self) -> dict[str, Any]:
        return super().summary | {
            "algorithm": self.algorithm,
            "rounds": self.rounds,
            "median_rounds": float(np.median(self._trace.rounds[self._solved])),
            "tie_rounds": self._trace.tie_rounds,
            "sensitivity": self.sensitivity,
            "tolerance": self.tolerance,
            "c1_threshold": self.c1_threshold if np.isfinite(self.c1_threshold) else None,
            "c1_holds": None if self._participants else self.sensitivity > self.c1_threshold,
            "equilibrium": self.equilibrium.holds,
        }

    def _bids(self) -> dict[str, Floats]:
        return {"bid": self._outcome.choices.net_demand + self.sensitivity * self._accounts.user_price}
