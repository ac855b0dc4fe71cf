"""One seed, from the draw to its faults."""

import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from types import SimpleNamespace

import pyomo_sharing as ps
from soak.answers import TABLES
from soak.calls import Call, observe
from soak.generator import draw
from soak.judge import REFUTED, Fault, judge_agreement, judge_check, judge_result, with_hints
from soak.program import UnsolvedError
from soak.reference import Reference, solve
from soak.sketch import Sketch, to_case

ATTRIBUTES = [*TABLES, "failures", "status", "total_cost", "summary", "equilibrium", "periods", "absorbable"]
JUDGES = {"dispatch": judge_result, "clear": judge_result, "check": judge_check}


@dataclass(frozen=True)
class Trial:
    seed: int
    families: tuple[str, ...]
    faults: list[Fault]
    horizons: Counter  # by the reference's verdict
    seconds: Counter  # of the processor, by who spent them


def call_package(sketch: Sketch) -> dict[str, Call]:
    made = observe(lambda: to_case(sketch))
    if made.error or made.noise:
        return {"case": made}
    case, network = made.result, sketch.network
    return {
        "case": made,
        "dispatch": observe(lambda: _seen(ps.dispatch, case, network=network)),
        "clear": observe(lambda: _seen(ps.clear_market, case, network=network, algorithm=sketch.algorithm)),
        "check": observe(lambda: _seen(ps.check_output, case, network=network)),
    }


def _seen(function: Callable, case: ps.Case, **options) -> SimpleNamespace:
    """Results compute their tables on first use, so that use must be observed too."""

    def attributes(result) -> SimpleNamespace:
        return SimpleNamespace(**{name: getattr(result, name) for name in ATTRIBUTES if name in dir(result)})

    try:
        return attributes(function(case, **options))
    except ps.SharingError as error:
        if getattr(error, "result", None) is not None:
            error.result = attributes(error.result)
        raise


def faults_of(reference: Reference, calls: dict[str, Call]) -> list[Fault]:
    made = calls["case"]
    if made.error or made.noise:
        return [Fault("case: refused or warned of", made.noise or made.crash)]
    found = []
    if reference.sketch.network == "ac":
        unaided, reference = reference, with_hints(reference, [calls["dispatch"], calls["clear"]])
        if (unaided.infeasible != reference.infeasible).any():
            found.append(("reference", Fault(REFUTED, "a result has one")))
        found += [("check", fault) for fault in judge_agreement(reference, calls["check"], calls["dispatch"])]
    found += [(name, fault) for name, judge in JUDGES.items() for fault in judge(reference, calls[name])]
    return [Fault(f"{name}: {fault.kind}", fault.detail) for name, fault in found]


def run_trial(seed: int) -> Trial:
    start = time.process_time()
    sketch = draw(seed)
    calls, horizons = call_package(sketch), Counter()
    try:
        reference = solve(sketch)
        horizons.update(feasible=int(reference.feasible.sum()), infeasible=int(reference.infeasible.sum()))
        horizons["on the edge"] = len(reference.violation) - horizons.total()
        faults = faults_of(reference, calls)
    except UnsolvedError as error:
        faults = [Fault("reference: not solved", str(error))]
    except Exception as error:  # A result that cannot even be read must not end a long run.
        faults = [Fault("judge: exception", Call(None, error).crash)]
    seconds = Counter({name: call.seconds for name, call in calls.items()})
    seconds["reference and judge"] = time.process_time() - start - seconds.total()
    real = [fault for fault in faults if not fault.remark]
    families = sketch.families + tuple(sorted({fault.remark for fault in faults if fault.remark}))
    return Trial(seed, families, real, horizons, seconds)
