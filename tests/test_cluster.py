"""A real Dask scheduler and two workers, on loopback."""

import json
import subprocess
import sys

import pandas as pd
import pytest
from distributed import Client
from support import run_cli

from pyomo_sharing import clear_market, random_case, save_case
from pyomo_sharing.studies import cluster

CASE = random_case(8, 4, seed=2, hours=24 * 12, batteries=2)


@pytest.fixture(scope="module")
def serial():
    return clear_market(CASE)


@pytest.fixture
def running(tmp_path):
    """The scheduler's address, and the workers' processes."""
    file = tmp_path / "scheduler.json"
    common = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        file,
    ]
    commands = [["scheduler", "--port", "0"]] + [["worker", "--no-nanny", "--nthreads", "1"]] * 2
    processes = [
        subprocess.Popen(
            [sys.executable, "-m", "dask", *command, *common], cwd=tmp_path, stderr=subprocess.DEVNULL
        )
        for command in commands
    ]
    try:
        with Client(scheduler_file=str(file), timeout=60, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
        yield json.loads(file.read_text())["address"], processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_a_cluster_gives_the_serial_result_also_when_a_worker_is_lost(running, serial, tmp_path, capsys):
    address, workers = running
    save_case(CASE, tmp_path / "case")
    code, out, _ = run_cli(capsys, "clear", tmp_path / "case", "--scheduler", address, "--json")
    assert code == 0
    assert json.loads(out)["total_cost"] == pytest.approx(serial.total_cost, abs=1e-6)

    heard = []

    def lose_a_worker(done, total):
        heard.append(done)
        workers[0].kill()

    with cluster.dask_executor(scheduler=address) as executor:
        result = clear_market(CASE, executor=executor, progress=lose_a_worker)
    assert heard[0] < len(CASE.times)
    pd.testing.assert_frame_equal(result.allocations, serial.allocations, atol=1e-6)


def test_workers_starts_a_local_cluster(serial, tmp_path):
    save_case(CASE, tmp_path / "case")
    command = [
        sys.executable,
        "-m",
        "pyomo_sharing",
        "dispatch",
        tmp_path / "case",
        "--workers",
        "2",
        "--json",
    ]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["total_cost"] == pytest.approx(serial.total_cost, abs=1e-4)


def test_an_address_that_cannot_be_one_is_named(capsys):
    code, _, err = run_cli(capsys, "clear", "bus69", "--scheduler", "no-such-protocol://127.0.0.1:0")
    assert code == 2
    assert "dask scheduler" in err


def test_without_dask_the_error_says_how_to_get_it(capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    code, _, err = run_cli(capsys, "clear", "bus69", "--workers", "2")
    assert code == 2
    assert "pip install" in err
