"""Real Dask schedulers and workers, on loopback."""

import importlib
import json
import os
import signal
import subprocess
import sys
import time

import dask
import forks
import pandas as pd
import pytest
from distributed import Client, fire_and_forget
from support import run_cli

from pyomo_sharing import CaseError, __version__, clear_market, random_case, save_case
from pyomo_sharing.engine import batches
from pyomo_sharing.errors import ClusterError
from pyomo_sharing.studies import cluster

CASE = random_case(8, 4, seed=2, hours=24 * 6, batteries=2)
NO_PACKAGE = """raise ModuleNotFoundError("No module named 'pyomo_sharing'")"""
OLD_PACKAGE = "__version__ = '0.9'"
ONE_DAY = 8 * 24  # values in a batch; a series of one batch never reaches the cluster
IMPATIENT = {
    ("pyomo_sharing.engine.batches", "_VALUES_PER_BATCH"): ONE_DAY,
    ("pyomo_sharing.studies.cluster", "_PATIENCE"): 2,
    ("pyomo_sharing.studies.cluster_watch", "_SILENCE"): 3,
}


@pytest.fixture(scope="module")
def serial():
    return clear_market(CASE)


class Cluster:
    """Dask's own commands and ours, as processes."""

    def __init__(self, folder):
        self.folder, self.file, self.processes = folder, folder / "scheduler.json", []

    def start(self, command, *options, package=None):
        """`package` is the source of what this process gets for `import pyomo_sharing`."""
        home = self.folder / f"process{len(self.processes)}"
        home.mkdir()
        if package:
            (home / "pyomo_sharing.py").write_text(package)
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        arguments = [*options, *local, "--scheduler-file", self.file]
        self.processes.append(forks.start(home, f"distributed.cli.dask_{command}", arguments))
        return self.processes[-1]

    def scheduler(self, package=None):
        return self.start("scheduler", "--port", "0", package=package)

    def worker(self, package=None):
        return self.start("worker", "--no-nanny", "--nthreads", "1", package=package)

    def client(self):
        return Client(scheduler_file=str(self.file), timeout=60, set_as_default=False)

    def address(self, workers):
        with self.client() as client:
            if workers:
                client.wait_for_workers(workers, timeout=60)
            return client.scheduler.address

    def stuck_command(self):
        """`dispatch`, with its tasks handed in and waiting, since the only worker's thread is taken."""
        save_case(CASE, self.folder / "case")
        arguments = ["dispatch", self.folder / "case", "--json", "--scheduler", self.address(workers=1)]
        with self.client() as client:
            fire_and_forget(client.submit(time.sleep, 600))
            command = forks.start(self.folder, "pyomo_sharing.cli", arguments, IMPATIENT)
            self.processes.append(command)
            while client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)) < 2:
                assert command.is_alive(), self.ending(command)
                time.sleep(0.05)
        return command

    def ending(self, command):
        """The exit code, the status and the one line on standard error."""
        command.join(timeout=60)
        out, err = ((self.folder / name).read_text() for name in ("out", "err"))
        assert err == json.loads(out)["error"] + "\n"
        return command.exitcode, json.loads(out)["status"], err


@pytest.fixture
def own(tmp_path):
    started = Cluster(tmp_path)
    yield started
    for process in started.processes:
        process.kill()
        process.join()


def test_a_cluster_gives_the_serial_result_also_when_a_worker_is_lost(
    own, serial, tmp_path, capsys, monkeypatch
):
    monkeypatch.setattr(batches, "_VALUES_PER_BATCH", ONE_DAY)
    own.scheduler()
    workers = [own.worker(), own.worker()]
    address = own.address(workers=2)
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


def test_a_scheduler_without_the_package_is_named(own, capsys):
    own.scheduler(NO_PACKAGE)
    address = own.address(workers=0)
    code, _, err = run_cli(capsys, "clear", "community", "--scheduler", address)
    assert code == 2
    assert f"scheduler at {address} cannot load pyomo-sharing" in err
    assert "No module named 'pyomo_sharing'" in err


def test_a_worker_without_the_package_or_with_another_version_is_named(own, capsys, monkeypatch):
    def refusal():
        code, _, err = run_cli(capsys, "clear", "community", "--scheduler", address)
        assert code == 2
        return err

    own.scheduler()
    address = own.address(workers=0)
    with monkeypatch.context() as patch:
        patch.setattr(cluster, "_PATIENCE", 1)
        assert f"no workers. Start some with `dask worker {address}`" in refusal()
    for package, cause in ((NO_PACKAGE, "cannot load pyomo-sharing"), (OLD_PACKAGE, "has pyomo-sharing 0.9")):
        worker = own.worker(package)
        own.address(workers=1)
        message = refusal()
        assert "worker at tcp://127.0.0.1:" in message
        assert cause in message
        assert f"Install version {__version__} there" in message
        worker.terminate()  # it signs off, so the next wait is for the next worker
        worker.join()


def test_a_worker_that_joins_later_without_the_package_ends_the_command(own):
    own.scheduler(), own.worker()
    command = own.stuck_command()
    own.worker(NO_PACKAGE)
    code, status, message = own.ending(command)
    assert (code, status) == (2, "bad_input")
    assert "cannot load pyomo-sharing" in message


@pytest.mark.parametrize("fate", ["SIGKILL", "SIGTERM", "SIGSTOP"])
def test_a_lost_scheduler_ends_the_command(own, fate):
    scheduler, _ = own.scheduler(), own.worker()
    command = own.stuck_command()
    os.kill(scheduler.pid, getattr(signal, fate))
    code, status, message = own.ending(command)
    assert (code, status) == (4, "cluster_lost")
    assert "Lost the Dask scheduler at tcp://127.0.0.1:" in message


def test_the_loss_of_the_only_worker_ends_the_command(own):
    _, worker = own.scheduler(), own.worker()
    command = own.stuck_command()
    worker.kill()
    code, status, message = own.ending(command)
    assert (code, status) == (4, "cluster_lost")
    assert "lost its last worker" in message


class Unreadable:
    """Like an object of a library that the other side lacks."""

    def __reduce__(self):
        return importlib.import_module, ("a_library_that_is_missing",)


def test_a_task_that_fails_cannot_be_read_or_kills_its_workers(monkeypatch):
    monkeypatch.setattr(cluster, "_PATIENCE", 60)  # a busy machine is slow to restart the worker
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        cluster.dask_executor(workers=1) as executor,
    ):
        with pytest.raises(ZeroDivisionError):
            executor.submit(divmod, 1, 0).result(timeout=60)
        with pytest.raises(CaseError, match="a_library_that_is_missing"):
            executor.submit(str, Unreadable()).result(timeout=60)
        with pytest.raises(ClusterError, match="Workers died"):
            executor.submit(os._exit, 1).result(timeout=60)
        assert executor.submit(divmod, 7, 2).result(timeout=60) == (3, 1)  # the worker was restarted


@pytest.mark.peers  # for its time alone: three fresh interpreters
def test_workers_starts_a_local_cluster(serial, tmp_path):
    save_case(CASE, tmp_path / "case")
    script = f"""
from pyomo_sharing.cli import main
from pyomo_sharing.engine import batches
batches._VALUES_PER_BATCH = {ONE_DAY}
raise SystemExit(main())
"""
    command = [sys.executable, "-c", script, "dispatch", tmp_path / "case", "--workers", "2", "--json"]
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
