"""One module for each device that a user can own. The rest of the package loops over them and names none."""

from pyomo_sharing.devices.battery import Battery
from pyomo_sharing.devices.charging import Charging
from pyomo_sharing.devices.device import Device, Fleet
from pyomo_sharing.devices.heat_pump import HeatPump
from pyomo_sharing.devices.units import Schedule, Units

__all__ = ["BUILT_IN", "Device", "Fleet", "Schedule", "Units"]

BUILT_IN: tuple[Device, ...] = (Battery(), Charging(), HeatPump())
