import ast

from support import ROOT

# A package may import only from those before it.
LAYERS = [
    "tables",
    "case",
    "files",
    "importers",
    "formulation",
    "solvers",
    "region",
    "results",
    "market",
    "central",
    "studies",
    "report",
    "cli",
]
OPERATORS_SIDE = ["operator/*.py", "rules/*.py"]


def imports(path):
    return [node.module for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.ImportFrom)]


def test_imports_point_one_way():
    backwards = [
        (path.name, module)
        for rank, layer in enumerate(LAYERS)
        for path in (ROOT / "pyomo_sharing" / layer).rglob("*.py")
        for module in imports(path)
        if module.startswith(tuple(f"pyomo_sharing.{later}" for later in LAYERS[rank + 1 :]))
    ]
    assert backwards == []


def test_the_operators_side_imports_nothing_that_holds_users_data():
    paths = [path for pattern in OPERATORS_SIDE for path in (ROOT / "pyomo_sharing" / "market").glob(pattern)]
    private = {
        f"pyomo_sharing.{name}"
        for name in ("case", "case.model", "responses.demand", "responses.households", "market.users_side")
    }
    assert len(paths) > 6
    assert private.isdisjoint(module for path in paths for module in imports(path))
