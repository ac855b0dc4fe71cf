"""Energy sharing in microgrids: a private market with the optimum and flexibility of central dispatch."""

from importlib import import_module
from typing import Any

__version__ = "1.0.0"

# Loaded on first use, so that `pyomo-sharing --help` does not wait for Pyomo and pandas.
_PUBLIC = {
    "errors": ["SharingError", "CaseError", "NotAbsorbableError", "NotConvergedError", "SolverError"],
    "case": ["Case", "load_case", "save_case"],
    "market": ["dispatch", "clear_market", "Result", "MarketResult", "Participant"],
    "solvers": ["solve"],
}
_MODULE_OF = {name: module for module, names in _PUBLIC.items() for name in names}
__all__ = list(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULE_OF[name]}"), name)


def __dir__() -> list[str]:
    return __all__
