import ast
import re
from graphlib import TopologicalSorter

from support import ROOT

PACKAGE = ROOT / "pyomo_sharing"
# A package may import only from those before it.
LAYERS = [
    *("tables", "devices", "case", "files", "importers", "formulation", "solvers", "region", "responses"),
    *("engine", "central", "market", "results", "schemes", "settlement", "studies", "report", "cli"),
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


def test_imports_point_one_way():
    backwards = [
        (path.name, module)
        for rank, layer in enumerate(LAYERS)
        for path in [*(PACKAGE / layer).rglob("*.py"), *PACKAGE.glob(f"{layer}.py")]
        for module in imports(path)
        if module.startswith(tuple(f"pyomo_sharing.{later}" for later in LAYERS[rank + 1 :]))
    ]
    assert backwards == []
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} <= set(LAYERS)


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
        and re.search(r"\bbatter|discharg|wear_cost", path.read_text(), re.IGNORECASE)
    ]
    assert knowing == []


def test_the_wheel_lists_every_package():
    listed = re.findall(r"^    (pyomo_sharing[\w.]*)$", (ROOT / "setup.cfg").read_text(), re.MULTILINE)
    assert set(listed) == {module_of(path) for path in PACKAGE.rglob("__init__.py")} | {
        "pyomo_sharing.case_data"
    }
