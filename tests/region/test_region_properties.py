"""The paper's flexibility claim, and the region against a separate model with voltage angles."""

import numpy as np
import pytest
from drawing import draws
from region_cases import connection, line, make_case, user, with_output
from scipy.optimize import linprog

from pyomo_sharing import NotAbsorbableError, clear_market, dispatch
from pyomo_sharing.region import absorbable_region, check_output
from pyomo_sharing.studies.generator import random_case


@draws(6)
def test_the_market_is_as_flexible_as_dispatch(draw):
    seed, meshed, axes = draw.seed(), draw.boolean(), draw.integer(1, 3)
    case, rng = random_case(30, 8, seed=seed, meshed=meshed, prosumer_buses=axes), np.random.default_rng(seed)
    region = absorbable_region(case)
    centre = region.vertices.mean()
    for _ in range(3):
        on_facet = np.isclose(region.vertices @ region.A[row := rng.integers(len(region.b))], region.b[row])
        edge = rng.dirichlet(np.ones(on_facet.sum())) @ region.vertices[on_facet]
        inside = with_output(case, centre + rng.uniform(0, 0.99) * (edge - centre))
        np.testing.assert_allclose(
            clear_market(inside).allocations["elastic_demand"],
            dispatch(inside).allocations["elastic_demand"],
            atol=1e-4,
        )
        assert check_output(inside).absorbable

        beyond = (centre + rng.uniform(1.01, 1.5) * (edge - centre)).clip(lower=0)
        if region.contains(beyond):  # the facet was w >= 0
            continue
        (explanation,) = check_output(with_output(case, beyond)).explanations
        for solve in (dispatch, clear_market):
            with pytest.raises(NotAbsorbableError) as raised:
                solve(with_output(case, beyond))
            assert raised.value.exit_code == 3
            assert explanation in str(raised.value)


def degenerate_case(rng):
    """Small whole numbers, so that limits coincide and regions come out flat, empty or unbounded."""
    count = rng.integers(2, 7)
    ends = [(rng.integers(bus), bus) for bus in range(1, count)]
    ends += [rng.choice(count, 2, replace=False) for _ in range(rng.integers(3))]
    limits = rng.choice([0, 1, 2, 2, 3, 3, 4, np.inf, np.inf], len(ends))
    lines = [
        line(f"b{start}", f"b{end}", limit, float(rng.integers(1, 3))) | {"line": f"l{number}"}
        for number, ((start, end), limit) in enumerate(zip(ends, limits, strict=True))
    ]
    producers = rng.permutation(count)[: rng.integers(1, 5)]
    users = [
        user(f"u{bus}", f"b{bus}", 1.0 if bus in producers else np.nan, rng.integers(2), (0, rng.integers(3)))
        for bus in range(count)
    ]
    return make_case(users, lines, grid=[connection("b0", 1)] if rng.random() < 0.4 else None)


def support_by_angles(case, axes, direction):
    """The largest direction . w by SciPy, over outputs, demands, exports and angles; -inf if empty."""
    users, lines = case.users, case.lines
    buses = users["bus"].to_numpy()
    incidence = (lines[["from_bus"]].to_numpy() == buses) * 1.0 - (lines[["to_bus"]].to_numpy() == buses)
    flow = incidence / lines[["reactance"]].to_numpy()
    at_axes, each = buses[:, None] == np.array(axes), np.eye(len(buses))
    balance = np.hstack([at_axes, -each, -each[:, :1], -incidence.T @ flow])
    limited = np.isfinite(lines["limit"]).to_numpy()
    rows = np.hstack([np.zeros((limited.sum(), len(axes) + len(buses) + 1)), flow[limited]])
    bounds = [(0, None)] * len(axes) + [(0, most) for most in users["elastic_max"]]
    bounds += [(-1, None) if len(case.grid) else (0, 0)] + [(None, None)] * len(buses)
    cost = np.append(-direction, np.zeros(2 * len(buses) + 1))
    ratings = np.tile(lines["limit"][limited], 2)
    arguments = (np.vstack([rows, -rows]), ratings, balance, users["fixed_demand"], bounds)
    result = linprog(cost, *arguments, options={"presolve": False})
    return {2: -np.inf, 3: np.inf}.get(result.status) or -result.fun


@draws(40)
def test_degenerate_regions_match_a_separate_model(draw):
    seed, algorithm = draw.seed(), draw.choice(["ray", "cutting-plane"])
    rng = np.random.default_rng(seed)
    case = degenerate_case(rng)
    region = absorbable_region(case, algorithm=algorithm)
    for direction in rng.normal(size=(6, len(region.axes))):
        reach = (region.vertices.to_numpy() @ direction).max(initial=-np.inf)
        reach = np.inf if (region.rays.to_numpy() @ direction > 0).any() else reach
        assert reach == pytest.approx(support_by_angles(case, region.axes, direction), abs=1e-7)
    for normal, bound in zip(region.A, region.b, strict=True) if region.status != "empty" else ():
        assert bound == pytest.approx(support_by_angles(case, region.axes, normal), abs=1e-7)
