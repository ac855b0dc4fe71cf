"""The command line: parses, calls the library and prints."""

import gc
import json
import logging
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import cache
from importlib import import_module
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
        if args.json:
            print(json.dumps({"status": error.status, "error": str(error)}, indent=2))
        print(printable(str(error)), file=sys.stderr)
        return error.exit_code
    except KeyboardInterrupt:
        print("Interrupted. Earlier results are as they were.", file=sys.stderr)
        return 130
