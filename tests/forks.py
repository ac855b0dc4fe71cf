"""Commands as forks of a server that has imported everything, which saves seconds on each."""

import atexit
import multiprocessing
import os
import sys
from importlib import import_module

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(
    ["distributed.cli.dask_scheduler", "distributed.cli.dask_worker", "pyomo_sharing.cli.commands"]
)


def start(home, module, arguments, constants=None):
    """Run a module's `main`, which imports first from the folder `home` and prints to `out` and `err` there.

    `constants` are set before, as in {("module", "NAME"): value}.
    """
    process = _FORKS.Process(target=_run, args=(home, module, list(map(str, arguments)), constants or {}))
    process.start()
    return process


def _run(home, module, arguments, constants):
    for descriptor, name in ((1, "out"), (2, "err")):
        os.dup2(os.open(home / name, os.O_WRONLY | os.O_CREAT), descriptor)
    sys.path.insert(0, str(home))
    for shadow in home.glob("*.py"):
        for name in [name for name in sys.modules if name.partition(".")[0] == shadow.stem]:
            del sys.modules[name]
    for (owner, name), value in constants.items():
        setattr(import_module(owner), name, value)
    code = import_module(module).main(arguments)
    atexit._run_exitfuncs()  # a fork would skip them, and Dask's may hang or print
    sys.exit(code)
