"""Each fallback says that it ran, and why."""

import logging

import pytest
from support import ring, run_cli

from pyomo_sharing import SolverError, clear_market, dispatch, save_case
from pyomo_sharing.market.rules import Secant
from pyomo_sharing.solvers.backends.piqp import Piqp


@pytest.fixture
def stops_too_early(monkeypatch):
    hear = Secant.hear
    monkeypatch.setattr(Secant, "hear", lambda *given: 0 * hear(*given))


def test_a_sound_run_logs_nothing(caplog):
    with caplog.at_level(logging.INFO, "pyomo_sharing"):
        clear_market(ring()), dispatch(ring())
    assert caplog.messages == []


def test_a_program_names_its_next_attempt(monkeypatch, caplog):
    def stalls(self, program):
        raise SolverError("it stalled")

    monkeypatch.setattr(Piqp, "__call__", stalls)
    with caplog.at_level(logging.INFO, "pyomo_sharing"):
        assert dispatch(ring()).solver == "highs"
    assert "falls back on proximal steps of piqp: piqp failed: it stalled." in caplog.messages[0]
    assert "falls back on the active-set method of highs" in caplog.messages[-1]


@pytest.mark.usefixtures("stops_too_early")
def test_verbose_shows_a_horizons_fallback_and_is_silent_otherwise(capsys, tmp_path):
    save_case(ring(), tmp_path / "ring")
    code, _, err = run_cli(capsys, "clear", tmp_path / "ring", "--verbose")
    assert code == 0
    assert err.startswith("Falling back on the proximal rule in 1 period: ")
    assert "out of balance" in err
    assert run_cli(capsys, "clear", tmp_path / "ring")[2] == ""
