"""A process that is forked while another thread is at work can solve."""

import os
import subprocess
import sys

import pytest
from support import ROOT

pytestmark = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")

SCRIPT = """
import multiprocessing, signal, sys, threading, time
from concurrent.futures import ThreadPoolExecutor
import pyomo_sharing as ps

def work():
    case = ps.load_case("five_bus")
    assert ps.dispatch(case, solver="ipopt").certificate.holds
    assert ps.dispatch(case, solver="highs").certificate.holds
    from pyomo_sharing.jit import compiled
    assert compiled(lambda: 1)() == 1

def pause(frame, event, argument):
    if (frame.f_globals.get("__name__"), frame.f_code.co_name) == tuple(sys.argv[1:]):
        sys.settrace(None)
        inside.set()
        time.sleep(0.5)

def paused_work():
    sys.settrace(pause)
    work()

def childs_work():
    signal.alarm(30)
    work()
    ThreadPoolExecutor().submit(work).result()

signal.alarm(100)
inside = threading.Event()
other = threading.Thread(target=paused_work)
other.start()
while not inside.wait(0.01):
    assert other.is_alive(), "it never got there"
child = multiprocessing.get_context("fork").Process(target=childs_work)
child.start()
other.join()
child.join()
sys.exit(child.exitcode)
"""


@pytest.mark.parametrize(
    "place",
    [
        pytest.param("pyomo_sharing.case.model <module>", id="first use of a name"),
        pytest.param("pyomo_sharing.solvers.backends.highs <module>", id="late import"),
        pytest.param("pyomo_sharing.case.contents fleets", id="cached property"),
        pytest.param("pyomo.core.base.PyomoModel create_instance", id="Pyomo"),
        pytest.param("pyomo_sharing.solvers.backends.ipopt intermediate", id="Ipopt"),
        pytest.param("numba.core.compiler compile_extra", id="Numba"),
    ],
)
def test_a_fork_while_another_thread_is_in(place):
    command = [sys.executable, "-c", SCRIPT, *place.split()]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT)
    assert done.returncode == 0, done.stderr
    # A hook's error is only printed. SciPy causes one in Python's own hook, over a lost thread's LU factors.
    assert "forking.py" not in done.stderr
