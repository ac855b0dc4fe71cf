"""The command: runs a range of seeds and sums up their faults, or replays one seed."""

import argparse
import multiprocessing
import os
import sys
from collections import Counter, defaultdict
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import count, islice

import numpy as np
import pandas as pd

from pyomo_sharing import save_case
from soak.answers import TABLES
from soak.generator import draw, has_network
from soak.reference import solve
from soak.trial import Trial, call_package, faults_of, is_settled, run_trial

SEEDS_SHOWN = 40
PROGRESS_EVERY = 500


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m soak", description=__doc__)
    parser.add_argument("--cases", type=int, default=10_000, help="how many to run (default: %(default)s)")
    parser.add_argument("--first", type=int, default=0, metavar="SEED")
    parser.add_argument("--workers", type=int, default=min(os.cpu_count() or 1, 8))
    parser.add_argument("--seeds", type=int, nargs="+", metavar="SEED", help="these seeds, and not a range")
    parser.add_argument(
        "--network", choices=["dc", "lindistflow", "ac"], help="skip the seeds of the other network models"
    )
    parser.add_argument("--verbose", action="store_true", help="print each fault when it is found")
    parser.add_argument(
        "--replay", type=int, metavar="SEED", help="show one case, its answers and its faults"
    )
    parser.add_argument("--save", metavar="FOLDER", help="with --replay, write the case there")
    args = parser.parse_args(arguments)
    if args.save and args.replay is None:
        parser.error("--save needs --replay SEED")
    if args.cases < 1 or args.workers < 1:
        parser.error("--cases and --workers must be at least 1")
    if args.replay is not None:
        return replay(args.replay, args.save)

    wanted = (s for s in args.seeds or count(args.first) if not args.network or has_network(s, args.network))
    seeds, trials = list(wanted if args.seeds else islice(wanted, args.cases)), []
    if not seeds:
        parser.error(f"none of these seeds has the network {args.network}")
    for trial in run(seeds, args.workers):
        trials.append(trial)
        for fault in trial.faults if args.verbose else ():
            print(f"{trial.seed}: {fault.kind}: {_first_line(fault.detail)}", flush=True)
        if len(trials) % PROGRESS_EVERY == 0:
            failing = sum(bool(done.faults) for done in trials)
            print(f"{len(trials)} of {len(seeds)} cases, {failing} with faults", file=sys.stderr, flush=True)
    print(summary(trials))
    return int(any(trial.faults for trial in trials))


def run(seeds, workers: int) -> Iterator[Trial]:
    if workers == 1:
        yield from map(run_trial, seeds)
        return
    with ProcessPoolExecutor(workers, multiprocessing.get_context("spawn")) as pool:
        yield from pool.map(run_trial, seeds, chunksize=5)


def summary(trials: list[Trial]) -> str:
    failing = [trial for trial in trials if trial.faults]
    cases = Counter(family for trial in trials for family in trial.families)
    faulty = Counter(family for trial in failing for family in trial.families)
    lines = [f"{'family':36} cases  with faults"]
    lines += [f"{family:36}{cases[family]:6}{faulty[family]:13}" for family in sorted(cases, key=str.lower)]

    horizons = sum((trial.horizons for trial in trials), Counter())
    seconds = sum((trial.seconds for trial in trials), Counter())
    slowest = sorted(trials, key=lambda trial: -trial.seconds.total())[:5]
    lines += [
        "",
        "Horizons: " + ", ".join(f"{number} {verdict}" for verdict, number in horizons.items()),
        "Per case: "
        + ", ".join(f"{who} {1000 * spent / len(trials):.0f} ms" for who, spent in seconds.items()),
        "Slowest seeds: " + ", ".join(f"{trial.seed} ({trial.seconds.total():.1f} s)" for trial in slowest),
        "",
        *_seeds_by_kind(failing),
        f"{len(trials)} cases, {len(failing)} with faults.",
    ]
    if failing:
        lines.append(f'To see one: make soak SOAK="--replay {failing[0].seed} --save out/seed"')
    return "\n".join(lines)


def _seeds_by_kind(failing: list[Trial]) -> Iterator[str]:
    details = defaultdict(dict)
    for trial in failing:
        for fault in trial.faults:
            details[fault.kind].setdefault(trial.seed, fault.detail)
    for kind, by_seed in sorted(details.items()):
        seeds = list(by_seed)
        more = " ..." if len(seeds) > SEEDS_SHOWN else ""
        yield f"{kind} ({len(seeds)}): {' '.join(map(str, seeds[:SEEDS_SHOWN]))}{more}"
        yield f"    {seeds[0]}: {_first_line(by_seed[seeds[0]])}"


def _first_line(text: str) -> str:
    return text.partition("\n")[0][:200]


def replay(seed: int, folder: str | None) -> int:
    sketch = draw(seed)
    calls = call_package(sketch, is_settled(seed))
    print(f"Seed {seed}: {'; '.join(sketch.families)}")
    print(f"--network {sketch.network} --algorithm {sketch.algorithm}")
    if (case := calls["case"].result) is not None:
        print(case.settings)
        _show({name: getattr(case, name) for name in sketch.tables} | dict(case.profiles))
        if folder:
            save_case(case, folder, overwrite=True)
    for name, call in calls.items():
        if name != "case":
            print(f"\n== {name}, {call.seconds:.2f} s: {call.error or 'no error'}")
            shown = (*TABLES, "failures", "periods", "table")
            _show({table: getattr(call.result, table, None) for table in shown})

    reference = solve(sketch)
    print(f"\n== reference, in units of {sketch.power_unit:g} kW and {sketch.price_unit:g} per kWh")
    verdict = np.select([reference.feasible, reference.infeasible], ["feasible", "infeasible"], "on the edge")
    columns = {
        "verdict": verdict,
        "size": reference.size,
        "violation": reference.violation,
        "cost": reference.cost,
    }
    _show({"horizons": pd.DataFrame(columns)})
    found = faults_of(reference, calls)
    faults = [fault for fault in found if not fault.remark]
    print("", *(f"{fault.kind}: {fault.detail}" for fault in found), f"{len(faults)} faults.", sep="\n")
    return int(bool(faults))


def _show(tables: dict) -> None:
    for name, table in tables.items():
        if isinstance(table, pd.DataFrame) and len(table):
            print(f"\n{name}\n{table.to_string(float_format='{:.10g}'.format)}")
