"""What it costs to know that prices are unique, and to explain them."""

from collections.abc import Iterator

import pyomo_sharing as ps
from benchmarks.community import homes_in_a_mild_climate
from benchmarks.measure import Row, require_agreement, timed


def prices() -> Iterator[Row]:
    ps.dispatch(homes_in_a_mild_climate(2, 2))  # so that no compiling is timed
    case = homes_in_a_mild_climate(50, 28)
    result, clearing = timed(lambda: ps.dispatch(case))
    yield Row("dispatch of 50 homes, 28 days of hours", f"{clearing:.2f} s")

    is_unique, seconds = timed(lambda: result.unique_prices)
    measured = f"{seconds:.3f} s, {seconds / clearing:.1%} of dispatch; they are{'' if is_unique else ' not'}"
    yield Row("whether its prices are unique", measured, "at most 5%", seconds <= 0.05 * clearing)

    seconds = timed(lambda: str(ps.explain_prices(result)))[1]
    yield Row("its highest and lowest price in words", f"{seconds:.2f} s")

    explanation = ps.explain_prices(result)
    setters, seconds = timed(lambda: explanation.setters)
    costs = (setters["share"] * setters["marginal_cost"]).groupby([setters["time"], setters["bus"]]).sum()
    highest = explanation.ranges.set_index(["time", "bus"])["highest"]
    require_agreement(
        "the setters' costs and the prices", costs.reindex(highest.index, fill_value=0), highest, 1e-5
    )
    yield Row("the setters of all its prices", f"{seconds:.1f} s, {seconds / clearing:.0f} times dispatch")
