"""What the subcommands share: reading a model, and turning a failure into a message."""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tdsl.running.study import Study


def add_model_arguments(parser: argparse.ArgumentParser, several: bool = False) -> None:
    parser.add_argument("file", metavar="FILE", nargs="+" if several else None, help="a .tds file")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        type=setting,
        metavar="NAME=VALUE",
        help="change a parameter's nominal value; tuning is done again",
    )


def setting(text: str) -> tuple[str, str]:
    name, _, value = text.partition("=")
    if not (name.strip() and value.strip()):
        raise argparse.ArgumentTypeError(f"write NAME=VALUE, such as K=6, and not {text!r}")
    return name.strip(), value


def study_of(options: argparse.Namespace, file: str | None = None) -> Study:
    from tdsl.running.study import Study

    return Study.read(options.file if file is None else file, dict(options.set))


def warn(file: str, warnings: Iterable[str]) -> None:
    for warning in warnings:
        complain(f"{file}: warning: {warning}")


def complain(message: str) -> None:
    from tdsl.language.diagnostics import printable

    print(printable(message), file=sys.stderr)


def guarded(action: Callable[[], int]) -> tuple[int, list[str]]:
    """The exit status of an action, and the errors that ended it, which are also printed."""
    from tdsl.language.diagnostics import CannotTell, ModelError
    from tdsl.running.guard import deep_stack
    from tdsl.tuning.failure import TuningFailed

    try:
        with deep_stack():
            return action(), []
    except TuningFailed as failure:
        status, errors = 1, [str(failure)]
    except ModelError as failure:
        status, errors = 2, list(map(str, failure.diagnostics))
    except CannotTell as doubt:
        status, errors = 1, [f"tdsl: cannot tell: {doubt}"]
    except MemoryError:
        status, errors = 2, ["tdsl: error: this needs more memory than there is"]
    except OSError:
        raise
    except Exception as failure:
        if os.environ.get("TDSL_DEBUG"):
            raise
        hint = "this is a defect of tdsl; set TDSL_DEBUG=1 to see where it lies"
        status, errors = 2, [f"tdsl: internal error: {failure!r:.300}\n  hint: {hint}"]
    complain("\n".join(errors))
    return status, errors
