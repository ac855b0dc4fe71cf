"""The immutable Case, the schema of its tables, validation, and case folders."""

from pyomo_sharing.case.folder import load_case, save_case
from pyomo_sharing.case.model import Case

__all__ = ["Case", "load_case", "save_case"]
