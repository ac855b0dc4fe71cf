"""The AC power flow of a sketch, by Kirchhoff's and Ohm's laws on complex voltages and currents."""

from typing import NamedTuple

import numpy as np

from soak.sketch import PER_CENT, Sketch

SETTLED = 1e-14  # p.u., a few roundings
MOST_SWEEPS = 500  # Enough down to 0.55 p.u.; the sweeps slow down towards the collapse.


class PowerFlow(NamedTuple):
    """Complex, by id and period. A current is in kVA at 1 p.u., and runs from `from_bus`."""

    voltages: np.ndarray
    currents: np.ndarray


def impedances(sketch: Sketch) -> np.ndarray:
    return sketch.tables["lines"]["resistance"] + 1j * sketch.tables["lines"]["reactance"]


def response(sketch: Sketch) -> PowerFlow:
    """The changes that a unit of current causes, by the bus where it enters. It leaves at the reference.

    The lines' currents are unknowns beside the voltages, since a line without impedance has no admittance.
    """
    others = np.setdiff1d(np.arange(sketch.count("buses")), sketch.reference_buses)
    ends, count = sketch.incidence[:, others], len(others)
    laws = np.block([[np.zeros((count, count)), ends.T], [ends, -np.diag(impedances(sketch))]])
    solution = np.linalg.inv(laws)[:, :count] @ np.eye(sketch.count("buses"))[others]
    voltages = np.zeros((sketch.count("buses"),) * 2, complex)
    voltages[others] = PER_CENT * solution[:count]
    return PowerFlow(voltages, solution[count:])


def power_flow(sketch: Sketch, injections: np.ndarray) -> PowerFlow:
    """For active injections by bus and period. NaN where the sweeps do not settle.

    They start from a flat voltage, and the low-voltage solutions repel them.
    """
    powers, unit = injections - 1j * sketch.series("buses", "reactive_demand"), response(sketch)
    voltages = np.full(powers.shape, complex(sketch.reference_voltage))
    with np.errstate(all="ignore"):
        for _ in range(MOST_SWEEPS):
            fed_in = np.conj(powers / voltages)
            before, voltages = voltages, sketch.reference_voltage + unit.voltages @ fed_in
            is_moving = (np.abs(voltages - before) > SETTLED).any(axis=0)
            if not is_moving.any():
                break
    return PowerFlow(*(np.where(is_moving, np.nan, values) for values in (voltages, unit.currents @ fed_in)))
