"""Expressions asked from Python, with their warnings."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from typing import Any

from tdsl.diagram.evaluation import Evaluation
from tdsl.diagram.values import Truth, Undefined
from tdsl.language.diagnostics import ModelError
from tdsl.running.guard import deep_stack
from tdsl.running.plain import as_python
from tdsl.running.runner import reportable
from tdsl.running.study import Study


class ModelWarning(UserWarning):
    """Something about a result that its reader should know."""


def pass_on(texts: Iterable[str], stacklevel: int = 3) -> None:
    for text in texts:
        warnings.warn(text, ModelWarning, stacklevel)


def answer(study: Study, evaluation: Evaluation, text: str) -> Any:
    known = len(evaluation.warnings)
    with deep_stack(study.program.source):
        formula = study.formula(text, evaluation.scenario)
        try:
            value = reportable(evaluation.evaluate(formula), formula.span)
        except ModelError as failure:
            failure.locate(formula.span)
            raise
        plain = as_python(value)
    doubts = [f"`{text}` is undefined: {value.reason}"] if isinstance(value, Undefined) else []
    if isinstance(value, Truth) and value.holds is None:
        doubts = [f"`{text}` is undecided: {value.detail}"]
    pass_on([*evaluation.warnings[known:], *doubts], stacklevel=4)
    return plain
