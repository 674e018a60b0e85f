"""Short ways from a text to the objects under test."""

import io
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

from tdsl.cli import main
from tdsl.diagram.evaluation import Evaluation
from tdsl.functions import services
from tdsl.language.parser import parse_expression
from tdsl.language.reading import source_from_text
from tdsl.language.resolution import read_program

ROOT = Path(__file__).parent.parent


def evaluation_of(text, scenario=None, exact=False):
    """The file as written: not checked as a whole, and not tuned."""
    program = read_program(source_from_text(text), services().builtins)
    evaluation = Evaluation(program, services(), exact=exact)
    return evaluation.in_scenario(scenario) if scenario else evaluation


def diagram_of(text, exact=False):
    return evaluation_of(text, exact=exact).diagram


def value_of(text, expression, scenario=None, exact=False):
    formula = parse_expression(source_from_text(expression))
    return evaluation_of(text, scenario, exact).evaluate(formula)


def command(*arguments):
    """Run `tdsl` in this process: its exit status, standard output and standard error."""
    out, err = io.StringIO(), io.StringIO()
    with redirect_stdout(out), redirect_stderr(err):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
    return status, out.getvalue(), err.getvalue()
