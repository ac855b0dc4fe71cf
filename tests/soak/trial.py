"""One seed, from the draw to its faults."""

import time
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace

import numpy as np

import pyomo_sharing as ps
from soak.answers import TABLES, read
from soak.bills import RULES, Bills, judge_bills, judge_same_bills, judge_settling, unshared_costs
from soak.calls import Call, observe
from soak.dice import Dice
from soak.generator import draw
from soak.judge import REFUTED, Fault, judge_agreement, judge_check, judge_result, solved_horizons, with_hints
from soak.plans import judge_plan, judge_same_plan
from soak.program import UnsolvedError
from soak.reference import Reference, solve
from soak.sketch import Sketch, to_case

ATTRIBUTES = [*TABLES, "failures", "status", "total_cost", "summary", "equilibrium", "periods", "absorbable"]
JUDGES = {"dispatch": judge_result, "clear": judge_result, "check": judge_check}
SCHEMES = ("dispatch", "clear")


@dataclass(frozen=True)
class Trial:
    seed: int
    families: tuple[str, ...]
    faults: list[Fault]
    horizons: Counter  # by the reference's verdict
    seconds: Counter  # of the processor, by who spent them


def is_settled(seed: int) -> bool:
    """Half of the seeds, to keep a run quick."""
    return Dice(seed, "settle").chance(0.5)


def call_package(sketch: Sketch, settles: bool = False) -> dict[str, Call]:
    made = observe(lambda: to_case(sketch))
    if made.error or made.noise:
        return {"case": made}
    case, network, results = made.result, sketch.network, {}

    def call(name: str, function: Callable, **options) -> Call:
        keep = partial(results.__setitem__, name)
        return observe(lambda: _seen(partial(function, case, network=network, **options), keep))

    calls = {
        "case": made,
        "dispatch": call("dispatch", ps.dispatch),
        "clear": call("clear", ps.clear_market, algorithm=sketch.algorithm),
        "check": call("check", ps.check_output),
    }
    for name in SCHEMES if settles else ():
        if solved_horizons(sketch, calls[name].result).any():
            calls[f"settle {name}"] = observe(partial(_settled, results[name]))
    return calls


def _settled(result) -> SimpleNamespace:
    settlement = ps.settle(result, RULES)
    return SimpleNamespace(table=settlement.table, summary=settlement.summary)


def _seen(function: Callable, keep: Callable) -> SimpleNamespace:
    """Results compute their tables on first use, so that use must be observed too."""

    def attributes(result) -> SimpleNamespace:
        keep(result)
        return SimpleNamespace(**{name: getattr(result, name) for name in ATTRIBUTES if name in dir(result)})

    try:
        return attributes(function())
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
    wrong = {name for name, fault in found if not fault.remark}
    found += _plans_and_bills(reference, calls, [name for name in SCHEMES if name not in wrong])
    return [Fault(f"{name}: {fault.kind}", fault.detail) for name, fault in found]


def _plans_and_bills(
    reference: Reference, calls: dict[str, Call], schemes: list[str]
) -> Iterator[tuple[str, Fault]]:
    """Of the schemes whose results are right so far."""
    sketch, answers, solved, bills = reference.sketch, {}, {}, {}
    for name in schemes:
        result = calls[name].result
        if not (horizons := solved_horizons(sketch, result)).any():
            continue
        answer = read(sketch, reference.program, result, horizons[sketch.horizon_of_period].sum())
        answers[name], solved[name] = answer, horizons
        for fault in judge_plan(reference, answer, horizons, result.summary["uneven_periods"]):
            yield name, fault
        if settled := calls.get(label := f"settle {name}"):
            yield from ((label, fault) for fault in judge_settling(settled))
            if not settled.error:
                bills[label] = Bills.of(sketch, settled.result.table, answer, horizons)

    differences = []
    if len(answers) == len(SCHEMES):
        is_even = not any(calls[name].result.summary["uneven_periods"] for name in answers)
        both = np.logical_and(*solved.values())
        differences = list(judge_same_plan(reference, *answers.values(), both, is_even))
    unshared = unshared_costs(reference) if bills else None
    for label, each in bills.items():
        yield from ((label, fault) for fault in judge_bills(reference, each, unshared))
    if len(bills) == len(SCHEMES):
        differences += judge_same_bills(reference, *bills.values(), is_one_plan=not differences)
    yield from (("schemes", fault) for fault in differences)


def run_trial(seed: int) -> Trial:
    start = time.process_time()
    sketch = draw(seed)
    calls, horizons = call_package(sketch, is_settled(seed)), Counter()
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
