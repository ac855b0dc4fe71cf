"""Which renewable outputs a microgrid can absorb: the region, a check of one output, and safe ranges."""

from pyomo_sharing.region.absorbable import absorbable_region
from pyomo_sharing.region.check import OutputCheck, check_output
from pyomo_sharing.region.ranges import Envelope, envelope
from pyomo_sharing.region.result import Region

__all__ = ["Envelope", "OutputCheck", "Region", "absorbable_region", "check_output", "envelope"]
