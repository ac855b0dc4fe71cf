"""Result files, figures and pages. Matplotlib is loaded only once a figure is asked for."""

from pyomo_sharing.lazy import lazy_api

__all__, __getattr__ = lazy_api(
    __name__,
    {
        "files": ["write_results"],
        "case_page": ["write_report", "figures"],
        "region_figures": ["region_figure"],
        "paper_page": ["reproduce"],
    },
)
