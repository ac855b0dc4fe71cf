"""The public API is documented in NumPy's style, parameter by parameter."""

import inspect
import re

import pytest

import pyomo_sharing as ps
from pyomo_sharing import formulation, report

PUBLIC = {name: getattr(module, name) for module in (ps, formulation, report) for name in module.__all__}
FUNCTIONS = {name: member for name, member in PUBLIC.items() if inspect.isfunction(member)}
FUNCTIONS |= {
    f"Case.{name}": getattr(ps.Case, name) for name in ("replace", "with_renewable", "between", "at")
}
FUNCTIONS |= {f"Plots.{name}": method for name, method in vars(ps.Plots).items() if name[0] != "_"}
FUNCTIONS |= {
    "describe": ps.PriceExplanation.describe,
    "plot": ps.PriceCurve.plot,
    "along": ps.PriceCurve.along,
}
FUNCTIONS |= {"Settlement.losers": ps.Settlement.losers, "Participant.bid": ps.Participant.bid}


def entries(documented, section):
    found = re.search(rf"^{section}\n-+\n(.*?)(?=^\w+\n-+\n|\Z)", inspect.getdoc(documented), re.M | re.S)
    heads = re.findall(r"^(\S.*?)(?: :.*)?$", found[1], re.M) if found else []
    return [name.strip("* ") for head in heads for name in head.split(",")]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_function_names_each_parameter_and_what_it_returns(name):
    signature = inspect.signature(FUNCTIONS[name])
    assert sorted(entries(FUNCTIONS[name], "Parameters")) == sorted(set(signature.parameters) - {"self"})
    assert entries(FUNCTIONS[name], "Returns") or signature.return_annotation is None


@pytest.mark.parametrize("name", [name for name, member in PUBLIC.items() if inspect.isclass(member)])
def test_a_class_names_its_parts(name):
    assert any(entries(PUBLIC[name], section) for section in ("Parameters", "Attributes", "Methods"))
