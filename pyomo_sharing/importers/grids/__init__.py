"""MATPOWER, pandapower and SimBench grids as cases. Importing this package loads nothing heavy."""

from pyomo_sharing.importers.grids.options import OPTIONS
from pyomo_sharing.importers.grids.sources import import_case

__all__ = ["OPTIONS", "import_case"]
