"""Solvers keep to the time limit, and off the terminal."""

import ctypes
import os
import platform
import subprocess
import sys
import threading
from contextlib import contextmanager
from dataclasses import replace
from itertools import count

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import sparse
from support import SOLVERS, ring

from pyomo_sharing import SolverError, solve
from pyomo_sharing.formulation import centralized_instance
from pyomo_sharing.solvers.backends import clock, ipopt, piqp, quiet
from pyomo_sharing.solvers.compiling.compiled import CompiledModel
from pyomo_sharing.solvers.gateway import Solver
from pyomo_sharing.solvers.program import Program

needs_glibc = pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc's streams are muted")


@contextmanager
def outside_solver(name, before):
    """HiGHS under another name, which first calls `before` with the arguments of its `solve`."""

    @pyo.SolverFactory.register(name)
    class Outside:
        def __init__(self):
            self._highs = pyo.SolverFactory("appsi_highs")
            self.config, self.options = self._highs.config, {}

        def available(self, exception_flag=False):
            return True

        def solve(self, model, **arguments):
            before(arguments)
            return self._highs.solve(model, **arguments)

    try:
        yield name
    finally:
        pyo.SolverFactory.unregister(name)


def floor():
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    m.floor = pyo.Constraint(expr=m.x >= 1)
    m.cost = pyo.Objective(expr=m.x)
    return m


@pytest.mark.parametrize("solver", [*SOLVERS, "auto", "appsi_highs"])
def test_no_solver_starts_without_time(solver):
    m = floor()
    with pytest.raises(SolverError, match="time limit"):
        solve(m, solver, time_limit=0)
    assert m.x.value is None


def test_all_attempts_share_the_time_limit(monkeypatch):
    """Each attempt fails after 4 of the 10 seconds."""
    now, granted = [0.0], []
    monkeypatch.setattr(clock, "monotonic", lambda: now[0])

    def fail_slowly(arguments):
        granted.append(arguments["timelimit"])
        now[0] += 4
        raise RuntimeError("numerical trouble")

    with outside_solver("slow", fail_slowly) as name, pytest.raises(SolverError):
        solve(floor(), name, time_limit=10)
    assert granted == [10, 6]


@pytest.mark.parametrize("time_limit", [None, 100])
def test_ipopt_is_not_tried_again_after_its_time_out(monkeypatch, time_limit):
    runs, problem = [], ipopt.cyipopt.Problem
    monkeypatch.setattr(ipopt, "monotonic", count(step=1000).__next__)
    monkeypatch.setattr(ipopt.cyipopt, "Problem", lambda *given: runs.append(given) or problem(*given))
    m = centralized_instance(ring())
    m.elastic["ga", 0].setlb(-1e12)  # a far bound, which is first left out
    with pytest.raises(SolverError, match="ipopt failed: time limit"):
        Solver("ipopt", time_limit).solve(CompiledModel(m).program())
    assert len(runs) == 1


def test_each_program_gets_the_whole_time_limit(monkeypatch):
    now = [0.0]
    monkeypatch.setattr(clock, "monotonic", lambda: now[0])
    solver, program = Solver("piqp", time_limit=10), CompiledModel(floor()).program()
    for now[0] in (0, 100, 200):
        assert solver.solve(program).x == pytest.approx([1])


def program_with_an_endless_row():
    one = np.ones(1)
    return Program(sparse.csc_matrix([[1.0]]), -1e31 * one, 1e31 * one, one, 2 * one, one)


def test_piqp_gets_no_row_to_complain_of(monkeypatch, capfd):
    monkeypatch.setattr(quiet.muted_c, "_streams", [])
    backend, endless = piqp.Piqp(clock.Clock()), program_with_an_endless_row()
    for program in (endless, replace(endless, row_lower=np.zeros(1)), endless):
        assert backend(program)[0] == pytest.approx([1])
    assert capfd.readouterr() == ("", "")


@needs_glibc
def test_talkative_solvers_in_threads_are_muted_and_the_program_is_not():
    script = """
import ctypes, sys
from concurrent.futures import ThreadPoolExecutor
from pyomo_sharing import dispatch, load_case
from pyomo_sharing.solvers.backends import highs, ipopt, piqp

highs._OPTIONS["output_flag"] = piqp._SETTINGS["verbose"] = True
ipopt._OPTIONS.update(print_level=5, sb="no")

def work(solver):
    dispatch(load_case("five_bus"), solver=solver)
    sys.stdout.write("solved\\n")

ctypes.CDLL(None).puts(b"from C")
with ThreadPoolExecutor(3) as pool:
    list(pool.map(work, ["highs", "piqp", "ipopt"] * 4))
ctypes.CDLL(None).puts(b"from C")
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (sorted(run.stdout.splitlines()), run.stderr) == (["from C"] * 2 + ["solved"] * 12, "")


@needs_glibc
def test_an_outside_solver_is_muted_and_other_threads_are_not(capfd):
    def chatter(arguments):
        print("licence")
        print("warning", file=sys.stderr)
        ctypes.CDLL(None).puts(b"log")
        other = threading.Thread(target=print, args=["the user's own"])
        other.start()
        other.join()

    finished = threading.Event()
    threading.Thread(target=finished.wait).start()
    try:
        with outside_solver("talkative", chatter) as name:
            solve(floor(), name)
    finally:
        finished.set()
    ctypes.CDLL(None).fflush(None)
    assert capfd.readouterr() == ("the user's own\n", "")


def test_without_other_threads_even_the_descriptors_are_muted(monkeypatch, capfd):
    monkeypatch.setattr(threading, "active_count", lambda: 1)
    with outside_solver("blunt", lambda arguments: (os.write(1, b"log"), os.write(2, b"log"))) as name:
        solve(floor(), name)
    os.write(1, b"back")
    assert capfd.readouterr() == ("back", "")
