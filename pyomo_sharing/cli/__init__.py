"""The command line: parses, calls the library and prints."""

import gc
import json
import logging
import os
import shlex
import subprocess
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import cache
from importlib import import_module
from itertools import chain
from types import ModuleType

from pyomo_sharing.cli.parser import build_parser
from pyomo_sharing.errors import SharingError
from pyomo_sharing.text import printable


@cache
def _commands() -> ModuleType:
    """Loaded late, so that --help is instant. Searching libraries for garbage would cost a third more."""
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        return import_module("pyomo_sharing.cli.commands")
    finally:
        gc.freeze()
        if was_collecting:
            gc.enable()


@contextmanager
def _logged() -> Iterator[None]:
    log, handler = logging.getLogger("pyomo_sharing"), logging.StreamHandler()
    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


def _proposed_command(error: SharingError, arguments: Sequence[str]) -> str:
    """A closing paragraph, if each problem comes with the arguments that would settle it."""
    proposals = [getattr(problem, "arguments", ()) for problem in getattr(error, "problems", ())]
    if not proposals or not all(proposals):
        return ""
    command = ["pyomo-sharing", *arguments, *chain(*proposals)]
    pasted = subprocess.list2cmdline(command) if os.name == "nt" else shlex.join(command)
    return f"\n\nCheck the guess against the portal, and correct it if need be. Then run:\n{pasted}"


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit code."""
    parser = build_parser()
    args = parser.parse_args(arguments)
    if args.command is None:
        parser.print_help()
        return 2
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # an id that the terminal's code page lacks
    try:
        commands = _commands()
        with warnings.catch_warnings(), _logged() if args.verbose else nullcontext():
            warnings.showwarning = lambda message, *_: print(printable(f"Note: {message}"), file=sys.stderr)
            return getattr(commands, f"run_{args.command.replace('-', '_')}")(args) or 0
    except SharingError as error:
        message = str(error) + _proposed_command(error, sys.argv[1:] if arguments is None else arguments)
        if args.json:
            print(json.dumps({"status": error.status, "error": message}, indent=2))
        print(printable(message), file=sys.stderr)
        return error.exit_code
    except KeyboardInterrupt:
        print("Interrupted. Earlier results are as they were.", file=sys.stderr)
        return 130
