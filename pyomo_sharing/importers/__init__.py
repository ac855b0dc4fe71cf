"""MATPOWER, pandapower and SimBench grids as cases. Importing this package loads nothing heavy."""

from pyomo_sharing.importers.options import OPTIONS
from pyomo_sharing.importers.sources import import_case

__all__ = ["OPTIONS", "import_case"]
