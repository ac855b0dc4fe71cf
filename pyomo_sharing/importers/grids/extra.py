"""Loads the packages of the optional extra `grids`."""

from importlib import import_module
from types import ModuleType

from pyomo_sharing.errors import CaseError


def require(package: str, purpose: str) -> ModuleType:
    """The package, or an error that says how to install it."""
    try:
        return import_module(package)
    except ImportError as error:
        raise CaseError(
            f"{purpose} needs the package {package}, which could not be loaded ({error}). "
            'Run `pip install ".[grids]"` in the project\'s folder, or `pip install pandapower simbench`.'
        ) from error
