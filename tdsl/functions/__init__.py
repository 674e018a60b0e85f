"""The table of built-in functions: every `@builtin` of the topic modules in this package."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from importlib import import_module

from tdsl.diagram.builtin import Builtin
from tdsl.diagram.evaluation import Services
from tdsl.diagram.values import Condition, Drive

TOPICS = (
    "elementary",
    "matrices",
    "polynomials",
    "definitions",
    "nonlinear",
    "transfer",
    "approximation",
    "stability",
    "margins",
    "sources",
    "time",
    "calculus",
    "proof_tools",
)
_QUESTION_TOPICS = ("transfer", "stability", "margins", "time", "calculus", "proof_tools")


@cache
def topic(name: str) -> dict[str, Builtin]:
    module = import_module(f"{__name__}.{name}")
    declared = (found for found in vars(module).values() if isinstance(found, Builtin))
    return {f.name: f for f in declared if f.implementation.__module__ == module.__name__}


@cache
def questions() -> frozenset[str]:
    """The functions that may take long, and so are not called just to check a file."""
    return frozenset(name for each in _QUESTION_TOPICS for name in topic(each))


@cache
def services() -> Services:
    table = {name: function for each in TOPICS for name, function in topic(each).items()}
    return Services(table, _implied, _constant)


def _implied(condition: Condition, assumptions: Sequence[Condition]) -> bool | None:
    from tdsl.symbolic.prover import implied

    return implied(condition, assumptions)


def _constant(level: float) -> Drive:
    from tdsl.functions.sources import constant

    return constant(level)
