"""The tiled program is the centralized Pyomo instance."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from awkward import awkward_case, put, read, worst_violation
from drawing import draws
from support import line

from pyomo_sharing import solve
from pyomo_sharing.central.program import CentralProgram
from pyomo_sharing.formulation import centralized_instance
from pyomo_sharing.networks import network_model
from pyomo_sharing.solvers.gateway import Solver
from pyomo_sharing.solvers.tiling.case_tiles import Templates


@draws(25)
def test_the_tiled_optimum_is_feasible_and_optimal_in_the_instance(draw):
    rng, periods = np.random.default_rng(draw.seed()), draw.choice([1, 2, 6])
    case = awkward_case(
        rng, periods=periods, families=draw.choice([["quadratic"], ["exponential", "logarithmic"]])
    )
    network = draw.choice(["dc", "lindistflow"])
    lines = [line("a", "b", resistance=0.5, limit=30), line("b", "c", 2.0, resistance=0.1, limit=25)]
    lines += [line("c", "a", phase_shift=0.5)] * (network == "dc")
    case = case.replace(
        users=case.users.assign(bus=rng.choice(["a", "b", "c"], 6)),
        lines=pd.DataFrame(lines),
        buses=pd.DataFrame({"bus": ["b", "c"], "v_min": 0.9, "reactive_demand": 1.0}),
        base_kv=0.6,
        profiles=case.profiles
        | {"import_price": pd.DataFrame({"a": rng.choice([0.1, 0.5], periods)}, case.times)},
    )
    m = centralized_instance(case, network=network)
    solve(m)
    best = pyo.value(m.cost)

    central = CentralProgram(case, network_model(network), Templates())
    solution = Solver().solve(central.program)
    state = central.state(solution)
    put(m, case, central.choices(solution))
    for name in ("flow", "imported", "exported", *(("sag", "reactive_flow") if network != "dc" else ())):
        values = solution.x[central._tile.columns(name)].ravel()
        m.component(name).set_values(dict(zip(m.component(name), values, strict=True)), skip_validation=True)
    assert worst_violation(m) <= 1e-7
    assert pyo.value(m.cost) == pytest.approx(best, abs=1e-6)
    assert state.flow == pytest.approx(read(m.flow, periods))
