"""Studies on any case, and the paper's own experiments."""

from pyomo_sharing.studies.ac_check import check_ac
from pyomo_sharing.studies.generator import random_case
from pyomo_sharing.studies.misreport import misreporting
from pyomo_sharing.studies.sweep import sensitivity_sweep

__all__ = ["check_ac", "misreporting", "random_case", "sensitivity_sweep"]
