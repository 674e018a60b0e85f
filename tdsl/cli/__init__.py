"""The `tdsl` command. Each subcommand is a module here, and imports what it needs when it runs."""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Sequence
from importlib import import_module

COMMANDS = ("run", "derive", "analyze", "draw", "plot", "report", "sweep", "fit", "export")

_INTERRUPTED, _PIPE_CLOSED = 130, 141


def main(arguments: Sequence[str] | None = None) -> int:
    """Exit status: 0 if all claims hold, 1 if one does not or tuning fails, 2 for bad input."""
    try:
        status = _executed(arguments)
        sys.stdout.flush()
    except KeyboardInterrupt:
        print("tdsl: interrupted", file=sys.stderr)
        return _INTERRUPTED
    except OSError as failure:
        _drop_unwritten_output()
        if isinstance(failure, BrokenPipeError):
            return _PIPE_CLOSED
        reason = failure.strerror or failure
        print(f"{failure.filename or 'tdsl'}: error: cannot write: {reason}", file=sys.stderr)
        return 2
    return status


def _executed(arguments: Sequence[str] | None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # a name such as λ must not end a run on an ASCII pipe
            stream.reconfigure(errors="backslashreplace")
    parser = _parser()
    options = parser.parse_args(arguments)
    if options.version:
        from importlib.metadata import version

        print(f"tdsl {version('tdsl')}")
        return 0
    if options.command is None:
        parser.print_help(sys.stderr)
        return 2
    from tdsl.cli.common import guarded

    return guarded(lambda: options.execute(options))[0]


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="tdsl",
        description="Derive, prove, simulate, analyse and tune control systems with time delay.",
    )
    parser.add_argument("--version", action="store_true", help="print the version")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name in COMMANDS:
        module = import_module(f"{__name__}.{name}")
        command = commands.add_parser(name, help=module.__doc__, description=module.__doc__)
        module.configure(command)
        command.set_defaults(execute=module.execute)
    return parser


def _drop_unwritten_output() -> None:
    """Python would try to write it again on exit, and print a second error."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
