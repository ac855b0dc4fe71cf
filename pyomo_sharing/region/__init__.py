"""Which renewable outputs a microgrid can absorb.

`absorbable_region` finds all of them by polyhedral projection, `check_output` gives the hosting capacity
(headroom) around one output, and `envelope` gives an operating envelope for each bus.
"""

from pyomo_sharing.region.absorbable import absorbable_region
from pyomo_sharing.region.check import OutputCheck, check_output
from pyomo_sharing.region.ranges import Envelope, envelope
from pyomo_sharing.region.result import Region

__all__ = ["Envelope", "OutputCheck", "Region", "absorbable_region", "check_output", "envelope"]
