"""Lists what a program can rely on: names, arguments, flags, columns, keys and model components."""

import inspect
import json
import tempfile
from pathlib import Path

import pandas as pd

import pyomo_sharing as ps
from pyomo_sharing import formulation, report
from pyomo_sharing.cli.parser import build_parser


def public(thing):
    return [name for name in dir(thing) if not name.startswith("_")]


def interface():
    found = {}
    for module in (ps, formulation, report):
        found[module.__name__] = list(module.__all__)
        for name in module.__all__:
            if inspect.isfunction(member := getattr(module, name)):
                found[f"{name}()"] = list(inspect.signature(member).parameters)
    commands = next(action for action in build_parser()._actions if action.dest == "command").choices
    for name, command in commands.items():
        found[f"command {name}"] = [flag for action in command._actions for flag in action.option_strings]

    case = ps.load_case("community").between("2016-07-26T10:00", "2016-07-26T12:00")
    found["Case"] = public(case)
    for table in ("users", "lines", "buses", "grid", "storage"):
        found[f"case.{table}"] = getattr(case, table).columns.tolist()
    five_bus = ps.load_case("five_bus")
    results = {
        "clear": ps.clear_market(case, network="lindistflow"),
        "dispatch": ps.dispatch(five_bus),
        "check": ps.check_output(five_bus),
        "envelope": ps.envelope(five_bus),
        "region": ps.absorbable_region(five_bus),
    }
    found["equilibrium"] = public(results["clear"].equilibrium)
    found["history"] = public(results["clear"].history)
    for name, result in results.items():
        found[f"{name} result"] = public(result)
        with tempfile.TemporaryDirectory() as folder:
            for file in ps.write_results(result, Path(folder)):
                if file.suffix == ".csv":
                    found[f"{name} {file.name}"] = pd.read_csv(file).columns.tolist()
                elif file.suffix == ".json":
                    found[f"{name} {file.name}"] = list(json.loads(file.read_text()))

    instances = {
        "centralized": formulation.centralized_instance(case, network="lindistflow"),
        "centralized without storage": formulation.centralized_instance(five_bus),
        "abstract": formulation.centralized_model(),
        "user": formulation.user_instance(case, proximal=True),
        "operator": formulation.operator_instance(case, modified=True, network="lindistflow"),
    }
    for name, m in instances.items():
        found[f"{name} model"] = [f"{c.ctype.__name__} {c.local_name}" for c in m.component_objects()]
    return found
