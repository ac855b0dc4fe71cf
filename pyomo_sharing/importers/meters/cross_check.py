"""A register beside the energy shows whether the unit is right, and whether stamps are starts or ends."""

from itertools import product

import numpy as np

from pyomo_sharing.errors import CaseError
from pyomo_sharing.files.tables.units import ENERGY, REGISTER
from pyomo_sharing.importers.meters.channels import Channel
from pyomo_sharing.importers.meters.stamps import END, START
from pyomo_sharing.importers.meters.tracks import MeterTable

_LEAST_ROWS = 6
_MOST_MISFITS = 0.1  # of the rows; a reset or a lost row spoils one
_ROUNDING = 0.0021  # kWh, of two counts and one reading


def marks_by_register(channels: list[Channel], table: MeterTable) -> str | None:
    """START or END, if only one of them fits. Raises CaseError if the two differ by a factor of 1000."""
    registers = [channel for channel in channels if channel.unit.kind == REGISTER]
    energies = [channel for channel in channels if channel.unit.kind == ENERGY] if registers else []
    found = set()
    for register, energy in product(registers, energies):
        if not _are_one_flow(register, energy):
            continue
        order = np.argsort(energy.track.stamps.clock, kind="stable")
        rises, kwh = (each.unit.scaled(each.track.values[order]) for each in (register, energy))
        rises, readings = np.diff(rises), {START: kwh[:-1], END: kwh[1:]}
        fitting = [marks for marks, values in readings.items() if _agree(rises, values)]
        if not fitting and any(_agree(rises, v * f) for v in readings.values() for f in (1e-3, 1e3)):
            raise CaseError(
                f'{table.file}: "{energy.track.column}" is 1,000 times off the rise of the register '
                f'"{register.track.column}", so one is in Wh and the other in kWh. Give each its unit, as in '
                f'--unit "{energy.track.label}=Wh".'
            )
        if len(fitting) == 1 and energy.track.stamps.lengths is None:
            found.add(fitting[0])
    return found.pop() if len(found) == 1 else None


def _are_one_flow(one: Channel, other: Channel) -> bool:
    is_same = (one.member, one.direction, one.part) == (other.member, other.direction, other.part)
    return is_same and one.track.stamps is other.track.stamps


def _agree(rises: np.ndarray, kwh: np.ndarray) -> bool:
    counts = (rises > _ROUNDING) & ~np.isnan(kwh)
    misfits = ~np.isclose(rises[counts], kwh[counts], rtol=0.01, atol=_ROUNDING)
    return len(misfits) >= _LEAST_ROWS and bool(misfits.mean() <= _MOST_MISFITS)
