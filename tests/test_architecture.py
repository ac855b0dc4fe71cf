import ast
import re
from graphlib import TopologicalSorter

from support import ROOT

PACKAGE = ROOT / "pyomo_sharing"
# A package may import only from those before it.
LAYERS = [
    *("files.tables", "files.timeseries", "devices", "tariffs", "case", "files", "importers", "networks"),
    *("formulation", "solvers", "extension", "region", "responses", "engine", "central", "market", "results"),
    *("pricing", "plotting", "schemes", "analysis", "explanation", "settlement", "studies", "report", "cli"),
]
OPERATORS_SIDE = ["operator/*.py", "rules/*.py"]


def module_of(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


MODULES = {module_of(path): path for path in PACKAGE.rglob("*.py")}


def imports(path):
    """The package's own modules that a file imports, for types and inside functions too."""
    found = set()
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            for alias in node.names:
                submodule = f"{node.module}.{alias.name}"
                found.add(submodule if submodule in MODULES else node.module)
    return found & set(MODULES)


def layer_of(module):
    """Its place in LAYERS. The modules beside the packages come first."""
    fitting = [layer for layer in LAYERS if f"{module}.".startswith(f"pyomo_sharing.{layer}.")]
    return LAYERS.index(max(fitting, key=len)) if fitting else -1


def test_imports_point_one_way():
    backwards = [
        (name, module)
        for name, path in MODULES.items()
        for module in imports(path)
        if layer_of(module) > layer_of(name) and name != "pyomo_sharing.__main__"
    ]
    assert backwards == []
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} <= set(LAYERS)


def test_results_solve_nothing():
    solving = re.compile(r"pyomo_sharing\.(engine(\.solving)?|(central|market|solvers\.gateway)\b.*)")
    paths = (PACKAGE / "results").glob("*.py")
    assert [module for path in paths for module in imports(path) if solving.fullmatch(module)] == []


def test_only_the_network_models_know_which_one_it_is():
    names = r"""["'](dc|lindistflow|ac)["']"""
    asking = re.compile(rf"(==|!=| in) \(?{names}|\b(Dc|LinDistFlow|Ac)\(|is(instance\(model| DC)")
    outside = (path for name, path in MODULES.items() if not name.startswith("pyomo_sharing.networks"))
    assert [path.name for path in outside if asking.search(path.read_text())] == []


def test_there_is_no_import_circle():
    order = TopologicalSorter({name: imports(path) for name, path in MODULES.items()}).static_order()
    assert set(order) == set(MODULES)


def test_the_operators_side_imports_nothing_that_holds_users_data():
    paths = [path for pattern in OPERATORS_SIDE for path in (PACKAGE / "market").glob(pattern)]
    private = re.compile(
        r"pyomo_sharing\.(case(\.model|\.contents)?|(responses|devices)\b.*|market\.users_side)"
    )
    assert len(paths) > 6
    assert [module for path in paths for module in imports(path) if private.fullmatch(module)] == []


def test_only_its_own_module_and_those_that_make_cases_know_of_batteries():
    makers = (
        "devices/battery.py",
        "devices/__init__.py",
        "importers/",
        "studies/generator.py",
        "cli/parser.py",
    )
    knowing = [
        name
        for path in PACKAGE.rglob("*.py")
        if not (name := path.relative_to(PACKAGE).as_posix()).startswith(makers)
        and re.search(r"\bbatter|wear_cost", path.read_text(), re.IGNORECASE)
    ]
    assert knowing == []


def test_the_wheel_lists_every_package():
    listed = re.findall(r"^    (pyomo_sharing[\w.]*)$", (ROOT / "setup.cfg").read_text(), re.MULTILINE)
    assert set(listed) == {module_of(path) for path in PACKAGE.rglob("__init__.py")} | {
        "pyomo_sharing.case_data"
    }
