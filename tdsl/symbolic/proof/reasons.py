"""The words that go with a verdict."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence
from fractions import Fraction

from tdsl.diagram import expression as ex
from tdsl.diagram.expression import Expr
from tdsl.diagram.values import Condition, Connective, IsStable, Relation, Truth
from tdsl.language.diagnostics import listed
from tdsl.symbolic.printing import as_text
from tdsl.symbolic.proof import intervals, logic
from tdsl.symbolic.proof.confirmation import Point, Witness
from tdsl.symbolic.proof.intervals import Valuation
from tdsl.symbolic.proof.satisfiability import Method
from tdsl.symbolic.proof.stability import stability
from tdsl.symbolic.proof.texts import LONGEST_FORMULA, enclosure_text, short_text

_PARTS_SHOWN = 4
_METHODS = {
    Method.ALGEBRA: "by exact algebra",
    Method.SUBSTITUTION: "by exact algebra, with the assumed equations put in",
    Method.SIGNS: "by the signs of the factors over the assumed ranges",
    Method.DECOMPOSITION: "by cylindrical decomposition, which leaves no real values that break it",
    Method.BOUNDS: "by exact bounds on its transcendental functions, and cylindrical decomposition",
}


def quoted(conditions: Iterable[Condition]) -> str:
    return listed(map(as_text, conditions))


def proof(claim: Condition, method: Method, side_conditions: Sequence[Condition]) -> str:
    text = ": ".join(filter(None, [_METHODS[method], _key_step(claim, method)]))
    provided = " and ".join(
        f"({as_text(x)})" if isinstance(x, Connective) else as_text(x) for x in side_conditions
    )
    return f"{text}; provided that {provided}" if provided else text


def counterexample(claim: Condition, witness: Witness) -> str:
    point = Point(witness.values)
    if not witness.algebraic:
        parts = list(itertools.islice(_deciding(claim, point, is_whole=True), _PARTS_SHOWN))
    else:
        parts = [_sides(claim, point.valuation, False)] if isinstance(claim, Relation) else []
    values = ", ".join(_setting(symbol, witness, point) for symbol in witness.values)
    return ": ".join(filter(None, [values and f"counterexample {values}", "; ".join(parts)]))


def _key_step(claim: Condition, method: Method) -> str | None:
    if questions := logic.questions(claim):
        found = stability(questions[0])
        function = found.function
        # It may be a polynomial only once an assumed equation is put in.
        is_judged = not any(map(logic.is_undecided, logic.leaves(found.condition)))
        if function is None or not is_judged or not (text := short_text(function)):
            return "the conditions of Routh or Jury on the characteristic function"
        criterion = "Jury" if isinstance(function, Expr) and function.has_z else "Routh"
        return f"{criterion}'s conditions on the characteristic function {text}"
    if isinstance(claim, Truth):
        return claim.detail
    if not isinstance(claim, Relation):
        return None
    if method == Method.ALGEBRA and claim.operator == "==":
        text = short_text(claim.right) or short_text(claim.left)
        return f"both sides reduce to {text}" if text else "the two sides differ by 0"
    if method == Method.SIGNS and (text := short_text(ex.subtract(claim.left, claim.right))):
        return f"left - right = {text}"
    return None


def _setting(symbol: Expr, witness: Witness, point: Point) -> str:
    name, value = as_text(symbol), witness.values[symbol]
    if not witness.algebraic:
        return f"{name} = {short_text(value) or as_text(value)}"
    text = f"{name} = {enclosure_text(point.valuation.of(symbol))}"
    if symbol not in witness.algebraic:
        return text
    equation = ex.polynomial([Fraction(c) for c in witness.algebraic[symbol][::-1]], symbol)
    return f"{text} (a root of {as_text(equation)})"


def _deciding(condition: Condition, point: Point, is_whole: bool = False) -> Iterator[str]:
    """The parts that give the condition its value at the point."""
    truth = point.truth(condition)
    if truth.holds is None:
        return
    word = "true" if truth.holds else "false"
    match condition:
        case Connective("and" | "or" as operator, operands) if truth.holds == (operator == "or"):
            first = next(x for x in operands if point.truth(x).holds == truth.holds)
            yield from _deciding(first, point)
        case Connective("implies" | "iff" as operator, (left, right)) if not truth.holds:
            holds = point.truth(left).holds
            words = ("true", "false") if holds else ("false", "true")
            yield f"the left side of `{operator}` is {words[0]} and the right side {words[1]}"
            yield from _deciding(right if holds else left, point)
        case Connective(_, operands):
            yield from (text for operand in operands for text in _deciding(operand, point))
        case IsStable():
            yield f"the loop is {'stable' if truth.holds else 'not stable'}{truth.detail}"
        case Relation():
            sides = _values(condition, point)
            text = as_text(condition)
            subject = f"`{text}`" if len(text) <= LONGEST_FORMULA else "a comparison"
            yield sides if is_whole else f"{subject} is {word} ({sides})"
        case Truth():
            yield truth.detail or f"it is {word} by exact arithmetic"


def _values(relation: Relation, point: Point) -> str:
    if not logic.is_dynamic(relation):
        return _sides(relation, point.valuation)
    if not (found := point.probe(relation)):
        return "the two sides are the same function"
    difference = ex.subtract(relation.left, relation.right)
    variable = "z" if isinstance(difference, Expr) and difference.has_z else "s"
    return f"at {variable} = {as_text(found[0])}, {_sides(relation, found[1])}"


def _sides(relation: Relation, valuation: Valuation, show_gap: bool = True) -> str:
    left, right = (
        as_text(side) if isinstance(side, float) else enclosure_text(valuation.of(side))
        for side in (relation.left, relation.right)
    )
    text = f"left = {left}, right = {right}"
    gap = valuation.of(ex.subtract(relation.left, relation.right))
    is_hidden = left == right and intervals.is_nonzero(gap)
    return f"{text}, left - right = {enclosure_text(gap)}" if is_hidden and show_gap else text
