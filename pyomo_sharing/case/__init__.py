"""The immutable Case, the schema of its tables, and its checks."""

from pyomo_sharing.case.model import Case

__all__ = ["Case"]
