"""The tuned parameters as one flat vector, and the range that each entry may take."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tdsl.diagram import expression as ex
from tdsl.diagram import kinds
from tdsl.diagram.evaluation import Evaluation
from tdsl.diagram.expression import Expr
from tdsl.diagram.values import (
    Condition,
    Connective,
    Relation,
    Transfer,
    Value,
    each,
    entries,
    params_of,
)
from tdsl.language import syntax
from tdsl.language.diagnostics import ModelError, Span, error
from tdsl.numeric.system import Reals
from tdsl.tuning.affine import NotAffine, coefficients
from tdsl.tuning.failure import failed
from tdsl.tuning.goals import Goal

_CLOSED_LOOP_ALGEBRA = frozenset(["tf", "loop", "charpoly", "stable", "strongly_stable"])


@dataclass(frozen=True, eq=False)
class Unknowns:
    """`forms` holds each parameter's symbols; `start` is nan where there is no value yet."""

    forms: dict[str, Transfer]
    start: Reals

    @property
    def names(self) -> list[str]:
        return list(self.forms)

    @cached_property
    def symbols(self) -> tuple[ex.Symbol, ...]:
        """Matrices go row by row."""
        held = (entry for form in self.forms.values() for entry in entries(form))
        return tuple(entry for entry in held if isinstance(entry, ex.Symbol))

    def __len__(self) -> int:
        return len(self.symbols)

    def values(self, x: Reals) -> dict[str, Transfer]:
        numbers: dict[ex.Scalar, float] = dict(zip(self.symbols, map(float, x), strict=True))
        return {name: each(form, numbers.__getitem__) for name, form in self.forms.items()}

    def text(self, x: Reals) -> str:
        return ", ".join(f"{name} = {kinds.number_text(v)}" for name, v in self.values(x).items())


def unknowns_of(names: Sequence[syntax.Name], evaluation: Evaluation) -> Unknowns:
    symbolic = replace(evaluation, free=evaluation.free | {name.text for name in names})
    forms: dict[str, Transfer] = {}
    start: list[float] = []
    for name in names:
        if name.text in forms:
            raise error(f"`{name.text}` is listed twice", name.span, "keep one")
        forms[name.text] = kinds.transfer(symbolic.value(name.text), name.span)
        present = entries(kinds.transfer(evaluation.value(name.text), name.span))
        start += [np.nan if params_of(x) else kinds.real(x, name.span) for x in present]
    return Unknowns(forms, np.array(start))


@dataclass(frozen=True, eq=False)
class Box:
    """Closed ranges: a strict bound is moved inward by a hair. `goals` say nothing more."""

    lower: Reals
    upper: Reals
    goals: frozenset[Goal]

    def clip(self, x: Reals) -> Reals:
        return np.asarray(np.clip(x, self.lower, self.upper))


def conjuncts(condition: Condition) -> Iterator[Condition]:
    if isinstance(condition, Connective) and condition.operator == "and":
        for operand in condition.operands:
            yield from conjuncts(operand)
    else:
        yield condition


def box_of(unknowns: Unknowns, goals: Sequence[Goal], symbolic: Evaluation, span: Span) -> Box:
    cheap = replace(symbolic, deferred=_CLOSED_LOOP_ALGEBRA)
    lower, upper = np.full(len(unknowns), -np.inf), np.full(len(unknowns), np.inf)

    def narrows(node: syntax.Expression) -> bool:
        """Apply the bounds in a condition, and say whether it holds nothing else."""
        value: Value = ""
        with suppress(ModelError):  # whatever is wrong with it shows when it is measured
            value = cheap.evaluate(node)
        if not isinstance(value, Condition):
            return False
        ranges = [_range(part, unknowns.symbols) for part in conjuncts(value)]
        for k, low, high in filter(None, ranges):
            lower[k], upper[k] = max(lower[k], low), min(upper[k], high)
        return all(ranges)

    for assume in symbolic.program.all(syntax.Assume):
        narrows(assume.condition)
    plain = [g for g in goals if g.kind == "require" and g.domain is None and narrows(g.body)]
    for k in np.flatnonzero(lower > upper):
        name = unknowns.symbols[k].name
        message = f"`{name}` must be at least {lower[k]:.6g} and at most {upper[k]:.6g}"
        raise failed(f"the bounds conflict: {message}", span, "loosen a bound or an `assume`")
    return Box(lower, upper, frozenset(plain))


def _range(condition: Condition, symbols: Sequence[ex.Symbol]) -> tuple[int, float, float] | None:
    if not isinstance(condition, Relation) or condition.operator == "!=":
        return None
    try:
        terms = coefficients(ex.subtract(condition.left, condition.right), symbols)
    except NotAffine:
        return None
    offset = terms.pop(None, ex.ZERO)
    if len(terms) != 1:
        return None
    ((k, slope),) = terms.items()
    if k is None or isinstance(slope, Expr | complex) or isinstance(offset, Expr | complex):
        return None
    if slope == 0:
        return None
    edge = float(-offset / slope) + 0.0
    if condition.operator == "==":
        return k, edge, edge
    hair = 0.0 if "=" in condition.operator or np.isinf(edge) else 1e-9 * abs(edge) or 1e-100
    if (slope > 0) == condition.operator.startswith(">"):
        return k, edge + hair, np.inf
    return k, -np.inf, edge - hair
