"""Energy sharing in microgrids: a private market with the optimum and flexibility of central dispatch."""

from pyomo_sharing.lazy import lazy_api

__version__ = "1.0.0"

__all__, __getattr__ = lazy_api(
    __name__,
    {
        "case": ["Case", "load_case", "save_case"],
        "importers": ["import_case"],
        "market": ["dispatch", "clear_market", "Result", "MarketResult", "Participant"],
        "region": ["absorbable_region", "check_output", "envelope", "Region"],
        "solvers": ["solve"],
        "studies": ["check_ac", "misreporting", "sensitivity_sweep", "random_case"],
        "report": ["write_results", "write_report"],
        "errors": ["SharingError", "CaseError", "NotAbsorbableError", "NotConvergedError", "SolverError"],
    },
)


def __dir__() -> list[str]:
    return __all__
