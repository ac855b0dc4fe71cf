"""CSV as people save it, and case folders."""

from pyomo_sharing.files.folder import load_case
from pyomo_sharing.files.saving import save_case

__all__ = ["load_case", "save_case"]
