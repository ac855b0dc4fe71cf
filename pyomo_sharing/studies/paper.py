"""The experiments of the paper's section IV, on the bundled cases, with the numbers that the paper gives."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pyomo_sharing.case import Case
from pyomo_sharing.errors import NotAbsorbableError
from pyomo_sharing.files.folder import load_case
from pyomo_sharing.region import Region, absorbable_region
from pyomo_sharing.schemes import clear_market, dispatch
from pyomo_sharing.schemes.result import MarketResult, Result
from pyomo_sharing.studies.misreport import misreporting
from pyomo_sharing.studies.sweep import Sweep, sensitivity_sweep


class Scenario(NamedTuple):
    case: str
    output: tuple[int, ...]  # kW
    paper_seconds: float | None = None  # Table II
    paper_demands: str = ""

    @property
    def label(self) -> str:
        return f"{self.case}, w = {', '.join(map(str, self.output))} kW" if self.output else self.case


SCENARIOS = (
    Scenario("two_groups", (), 24.85, "0.35, 0.35 kW"),
    Scenario("five_bus", (250, 400), None, "2.26, 2.03, 1.46 kW"),
    Scenario("five_bus", (200, 400), 238.32),
    Scenario("five_bus", (250, 450), 65.85),
    Scenario("five_bus", (300, 600), 47.55),
    Scenario("bus38", (1600, 1600, 1500), 23.61, "500, 200, 350 kW"),
    Scenario("bus38", (1000, 1000, 2100), 32.20, "170, 140, 130 kW"),
    Scenario("bus69", (300, 450, 400), 143.14),
    Scenario("bus69", (400, 350, 300), 132.83),
)
# Table III: the iterations and seconds of Algorithm 2, by case and multiple of the flow limits.
PROJECTIONS = {
    ("bus38", 1): (31, 46.16),
    ("bus38", 2): (20, 34.29),
    ("bus38", 4): (15, 26.60),
    ("bus69", 1): (36, 49.69),
    ("bus69", 2): (19, 27.27),
    ("bus69", 4): (9, 19.17),
}
PAPER_SENSITIVITIES, PAPER_C1 = (0.1, 0.5, 1, 5, 10), 3.84
SWEPT_USER = "load33"  # the paper follows bus 32, which has no load in the public data
BID_TOLERANCE = 1e-6  # kW
_SAMPLES = 1000


@dataclass(frozen=True, eq=False)
class ScenarioRun:
    """One scenario by Algorithm 1, by the default rule, and centrally."""

    market: MarketResult
    seconds: float
    default: MarketResult
    default_seconds: float
    central: Result

    @property
    def gap(self) -> float:
        """The largest difference in kW between the market's demands and the centralized ones."""
        return float(
            (self.market.allocations["elastic_demand"] - self.central.allocations["elastic_demand"])
            .abs()
            .max()
        )


def _timed(work: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    start = time.perf_counter()
    return work(*arguments, **options), time.perf_counter() - start


def _with_limits(case: Case, multiple: float) -> Case:
    return case.replace(lines=case.lines.assign(limit=case.lines["limit"] * multiple))


class Experiments:
    """Each experiment is computed when it is first asked for."""

    def __init__(self, solver: str = "auto") -> None:
        self._solver = solver

    @cached_property
    def runs(self) -> dict[Scenario, ScenarioRun]:
        runs = {}
        for scenario in SCENARIOS:
            case = load_case(scenario.case).with_renewable(
                {f"wind{k}": w for k, w in enumerate(scenario.output, 1)}
            )
            central = dispatch(case, solver=self._solver)
            market = _timed(
                clear_market, case, algorithm="best-response", tolerance=BID_TOLERANCE, solver=self._solver
            )
            runs[scenario] = ScenarioRun(*market, *_timed(clear_market, case, solver=self._solver), central)
        return runs

    @cached_property
    def misreports(self) -> pd.DataFrame:
        """Group 1 reports 0.2 to 4 times its coefficients, at flow limits of 10 and 50 kW."""
        case, factors = load_case("two_groups"), (np.arange(2, 41) / 10).tolist()
        group = case.users.query("bus == '1'")["user"].tolist()
        studies = {
            limit: misreporting(_with_limits(case, limit / 10), group, factors, solver=self._solver)
            for limit in (10, 50)
        }
        return pd.concat(studies, names=["limit"]).reset_index("limit").reset_index(drop=True)

    @cached_property
    def five_bus_region(self) -> Region:
        return absorbable_region(load_case("five_bus"), algorithm="cutting-plane", solver=self._solver)

    @cached_property
    def five_bus_samples(self) -> pd.DataFrame:
        """Random outputs, and whether the region holds them, dispatch is feasible and the market clears."""
        vertices = self.five_bus_region.vertices
        low, high = np.maximum(vertices.min() - 40, 0), vertices.max() + 40
        outputs = np.random.default_rng(0).uniform(low, high, (_SAMPLES, 2))
        profile = pd.DataFrame(
            outputs, pd.date_range("2021-01-01", periods=_SAMPLES, freq="h"), ["wind1", "wind2"]
        )
        case = load_case("five_bus").replace(profiles={"renewable": profile})
        samples = profile.reset_index(drop=True).assign(in_region=self.five_bus_region.contains(outputs))
        for name, scheme in (("dispatch_feasible", dispatch), ("market_clears", clear_market)):
            try:
                result = scheme(case, solver=self._solver)
            except NotAbsorbableError as error:
                result = error.result
            samples[name] = ~case.times.isin(result.failures["time"])
        return samples

    @cached_property
    def projections(self) -> dict[tuple[str, int], dict[str, tuple[Region, float]]]:
        """Each region of Table III by both algorithms, with the seconds that they took."""
        return {
            (name, multiple): {
                algorithm: _timed(
                    absorbable_region,
                    _with_limits(load_case(name), multiple),
                    algorithm=algorithm,
                    solver=self._solver,
                )
                for algorithm in ("cutting-plane", "ray")
            }
            for name, multiple in PROJECTIONS
        }

    @cached_property
    def sweep(self) -> Sweep:
        """The paper's sensitivities, scaled to stand to our C1 threshold as they do to the paper's."""
        threshold = self.runs[SCENARIOS[-2]].market.c1_threshold
        scaled: Sequence[float] = [float(f"{a * threshold / PAPER_C1:.3g}") for a in PAPER_SENSITIVITIES]
        return sensitivity_sweep(
            load_case("bus69"), scaled, SWEPT_USER, tolerance=BID_TOLERANCE, solver=self._solver
        )
