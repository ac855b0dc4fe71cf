"""The AC network in rectangular phasors: each bus has a complex voltage, and each line a complex current.

A voltage is `reference_voltage + PER_CENT * (voltage_real + j voltage_imag)`.
"""

import numpy as np

from soak.phasors import PowerFlow
from soak.program import Builder
from soak.sketch import PER_CENT, Sketch, without_huge


def ac_network(m: Builder, sketch: Sketch) -> None:
    """Needs the variable `voltage_rise` and the equation `reactive_balance`."""
    start, end = sketch.tables["lines"]["from_bus"], sketch.tables["lines"]["to_bus"]
    r, x = sketch.series("lines", "resistance"), sketch.series("lines", "reactance")
    reach = np.full((sketch.count("buses"), sketch.periods), np.inf)
    reach[sketch.reference_buses] = 0
    e, f = (m.variable(f"voltage_{part}", -reach, reach) for part in ("real", "imag"))
    a, b = (m.variable(f"current_{part}", np.full(r.shape, -np.inf), np.inf) for part in ("real", "imag"))

    # The voltage falls by (r + jx)(a + jb).
    for part, voltage, per_a, per_b in (("real", e, r, -x), ("imag", f, x, r)):
        ohms_law = m.equation(f"ohms_law_{part}", np.zeros(r.shape))
        for factor, variable in ((1, voltage[start]), (-1, voltage[end]), (-per_a, a), (-per_b, b)):
            m.add(ohms_law, factor, variable)

    # At either end, the power is the voltage times (a - jb).
    for bus, sign in ((start, -1), (end, 1)):
        active, reactive = m.equations["bus_balance"][bus], m.equations["reactive_balance"][bus]
        m.add(active, sign * sketch.reference_voltage, a)
        m.add_product(active, sign * PER_CENT, e[bus], a)
        m.add_product(active, sign * PER_CENT, f[bus], b)
        m.add(reactive, -sign * sketch.reference_voltage, b)
        m.add_product(reactive, sign * PER_CENT, f[bus], a)
        m.add_product(reactive, -sign * PER_CENT, e[bus], b)

    magnitude = m.equation("voltage_magnitude", np.zeros(reach.shape))
    m.add(magnitude, -1, m.variables["voltage_rise"])
    m.add(magnitude, 2 * sketch.reference_voltage, e)
    _add_square(m, magnitude, PER_CENT, e, f)

    heat = m.equation("heat", np.zeros(r.shape))
    m.add(heat, -1, m.variable("losses", np.full(r.shape, -np.inf), np.inf))
    _add_square(m, heat, PER_CENT * r, a, b)

    weight, offset = _loading_terms(sketch)
    loading = m.equation("loading", -offset)
    m.add(loading, -1, m.variable("loading", -np.inf, _limits(sketch)))
    _add_square(m, loading, weight, a, b)


def _add_square(m: Builder, rows: np.ndarray, factor, real: np.ndarray, imag: np.ndarray) -> None:
    m.add_product(rows, factor, real, real)
    m.add_product(rows, factor, imag, imag)


def _limits(sketch: Sketch) -> np.ndarray:
    return without_huge(sketch.series("lines", "limit", np.inf))


def _loading_terms(sketch: Sketch) -> tuple[np.ndarray, np.ndarray]:
    """A line's loading is (current² + limit²) / (2 limit), and 0 without a limit.

    At the limit it has the value and the slope of the current, but it has no kink at 0.
    """
    limit = _limits(sketch)
    return 0.5 / limit, np.where(np.isfinite(limit), limit / 2, 0)


def ac_variables(sketch: Sketch, state: PowerFlow) -> dict[str, np.ndarray]:
    deviation, squared = (state.voltages - sketch.reference_voltage) / PER_CENT, np.abs(state.currents) ** 2
    sent = state.voltages * np.conj(sketch.incidence.T @ state.currents)
    weight, offset = _loading_terms(sketch)
    return {
        "voltage_real": deviation.real,
        "voltage_imag": deviation.imag,
        "current_real": state.currents.real,
        "current_imag": state.currents.imag,
        "voltage_rise": sketch.voltage_rise(np.abs(state.voltages)),
        "losses": PER_CENT * sketch.series("lines", "resistance") * squared,
        "loading": weight * squared + offset,
        "reactive_supply": (sent.imag + sketch.series("buses", "reactive_demand"))[sketch.reference_buses],
    }
