"""The operating envelope: a range of output for each prosumer bus, absorbable in every combination."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from pyomo_sharing.arrays import Floats
from pyomo_sharing.case import Case
from pyomo_sharing.errors import NotAbsorbableError
from pyomo_sharing.networks import caveats_of, linear_model_for
from pyomo_sharing.networks.model import NetworkModel
from pyomo_sharing.region.diagnosis import why_empty
from pyomo_sharing.region.display import Displayed, at_time, json_number, kw
from pyomo_sharing.region.fair_box import Boxes, Widths
from pyomo_sharing.region.horizon import Flexibility
from pyomo_sharing.region.safe_boxes import Responses, by_corners
from pyomo_sharing.region.system import System, chosen_period, chosen_sites, time_label
from pyomo_sharing.solvers.program import InfeasibleError
from pyomo_sharing.text import counted, named

_MOST_NONZEROS = 60_000  # in a program with a dispatch for every corner
_EXACT_WORK, _ROUND_WORK = 50_000_000, 200_000  # programs solved times their nonzeros
_GIVE = 1e-4
_FEWEST_ROUNDS, _MOST_ROUNDS, _FEWEST_RESPONSES = 4, 12, 10


@dataclass(frozen=True, eq=False, repr=False)
class Envelope(Displayed):
    """The safe ranges of output that `envelope` found.

    Attributes
    ----------
    ranges : pandas.DataFrame
        A row for each bus: `bus`, and in kW `lower`, `upper` and the case's own `output`. `upper` is inf
        where a bus needs no limit.
    exact : bool
        If true, no safe box is fairer, and no range can grow unless another shrinks. If false, the box is
        safe, but a wider one may exist.
    network : str
        The name of the network model that was used.
    time : str
        The start of the period. It is "0" in a case without profiles.
    summary : dict
        The headline figures as plain JSON values.
    """

    ranges: pd.DataFrame
    exact: bool
    network: str
    time: str

    @property
    def summary(self) -> dict[str, Any]:
        """The headline figures as plain JSON values. A width without limit is None."""
        widths = self.ranges["upper"] - self.ranges["lower"]
        return {
            "status": "safe",
            "buses": len(widths),
            "narrowest": json_number(widths.min()),
            "total_width": json_number(widths.sum()),
            "contains_output": not len(self._outside),
            "exact": self.exact,
            "network": self.network,
            "time": self.time,
        }

    @property
    def _outside(self) -> list[str]:
        bus, lower, upper, output = (self.ranges[name] for name in ("bus", "lower", "upper", "output"))
        return bus[(output < lower * (1 - 1e-9)) | (output > upper * (1 + 1e-9))].tolist()

    def _sentences(self) -> list[str]:
        summary, outside = self.summary, self._outside
        sentences = [
            f"Safe ranges for {counted(summary['buses'], 'bus')}{at_time(self.time)}: "
            "every combination of outputs within them is absorbable."
        ]
        if summary["narrowest"] is not None and summary["buses"] > 1:
            total = (
                "" if summary["total_width"] is None else f", and all add up to {kw(summary['total_width'])}"
            )
            sentences.append(f"The narrowest is {kw(summary['narrowest'])} wide{total}.")
        if not self.exact:
            sentences.append("Wider safe ranges may exist; with fewer buses the search is exact.")
        where = f"outside its range at {named('bus', outside)}" if outside else "within every range"
        return [*sentences, f"The case's output is {where}.", *caveats_of(self.network)]

    def _table(self) -> pd.DataFrame:
        return self.ranges.rename(columns={name: f"{name} (kW)" for name in ("lower", "upper", "output")})


def envelope(
    case: Case,
    *,
    time: object = None,
    buses: Sequence[object] | str | None = None,
    network: str | NetworkModel = "dc",
    solver: str = "auto",
) -> Envelope:
    """Compute an operating envelope: a range of output for each bus, safe in every combination.

    The ranges are max-min fair in kW: the narrowest is as wide as it can be, then the next narrowest. Of the
    boxes with those widths, the one nearest to the case's output is taken, which need not hold it. Devices,
    curtailment and the other buses are treated as in `absorbable_region`.

    Parameters
    ----------
    case : Case
        The microgrid.
    time : str or datetime, optional
        The start of the period, such as "2025-06-01T12:00". By default the period with the highest
        renewable output.
    buses : sequence of bus ids or str, optional
        The buses that get a range, each with a prosumer. By default every prosumer bus.
    network : str or NetworkModel, default "dc"
        "dc", or "lindistflow", which adds the voltage limits of a radial grid. "ac" is replaced by
        "lindistflow", with a warning.
    solver : str, default "auto"
        "auto", "highs", "piqp", "ipopt", or any solver that Pyomo drives.

    Returns
    -------
    Envelope
        The lower and the upper end of each range, in kW.

    Raises
    ------
    CaseError
        If an argument is invalid, or the case has no prosumer.
    NotAbsorbableError
        If no output at these buses is absorbable.
    SolverError
        If a solver fails, or rounding spoils the search.
    """
    model = linear_model_for(case, network, "envelope")
    flexibility = Flexibility(case, model, devices=False)
    totals = flexibility.totals
    sites, period = chosen_sites(totals, buses), chosen_period(totals, time)
    system, output = System.of(flexibility, period, sites), totals.output[period, sites]
    corners = _deciding_corners(case, system)
    try:
        if corners is None:
            boxes, widths = _by_responses(system, solver)
        else:
            boxes = Boxes(by_corners(system, corners), len(sites), system.size, solver)
            widths = boxes.fairest(_EXACT_WORK)
    except InfeasibleError:
        raise NotAbsorbableError(why_empty(case, period, model, solver)) from None
    lower, upper = boxes.placed(widths.kw, output)
    if corners is None:
        lower, upper = boxes.stretched(lower, upper)
    lower = np.where(lower < 1e-12 * system.size, 0.0, lower)
    ranges = pd.DataFrame({"bus": totals.sites[sites], "lower": lower, "upper": upper, "output": output})
    return Envelope(ranges, corners is not None and widths.is_complete, model.name, time_label(case, period))


def _deciding_corners(case: Case, system: System) -> Floats | None:
    """The corners that make a box safe, or None if they are too many."""
    count = len(system.outputs)
    has_voltage = any(limit.component == "voltage_limit" for limit in system.names)
    if count == 1 or (case.topology.is_radial and not has_voltage):
        return np.array([np.zeros(count), np.ones(count)])
    if count == 2 or 2**count * system.nonzeros <= _MOST_NONZEROS:
        return np.array(list(product([0.0, 1.0], repeat=count)))
    return None


def _by_responses(system: System, solver: str) -> tuple[Boxes, Widths]:
    """Column generation: the limits that hold the box back get dearer, and each bus looks for a way round."""
    count, responses = len(system.outputs), Responses(system, solver)
    prices, narrowest = 1 / (np.abs(system.bounds) + system.size), np.arange(count)
    rounds = min(_FEWEST_ROUNDS + _MOST_NONZEROS // (2 * system.nonzeros), _MOST_ROUNDS)
    for rounds_left in range(rounds)[::-1]:
        responses.add_cheapest(prices, narrowest)
        boxes = Boxes(responses.boxes(), count, system.size, solver)
        widths = boxes.fairest(_ROUND_WORK if rounds_left else 10 * _ROUND_WORK, _GIVE)
        scarcity = widths.prices[system.limit_rows]
        prices = prices / prices.sum() + scarcity / (scarcity.sum() or 1)
        narrowest = np.argsort(widths.kw, stable=True)[
            : max(_FEWEST_RESPONSES, _ROUND_WORK // system.nonzeros)
        ]
    return boxes, widths
