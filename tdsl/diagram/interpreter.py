"""The value of each kind of expression."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction
from typing import TYPE_CHECKING, Any

from tdsl import limits
from tdsl.diagram import algebra, conditions, kinds, signals
from tdsl.diagram import expression as ex
from tdsl.diagram.drives import as_drives
from tdsl.diagram.evaluating import settle
from tdsl.diagram.products import evaluate_product
from tdsl.diagram.signals import SignalExpr
from tdsl.diagram.values import (
    Condition,
    Drive,
    Items,
    Matrix,
    Record,
    Truth,
    Undefined,
    Value,
    each,
)
from tdsl.language import syntax
from tdsl.language.diagnostics import CannotTell, ModelError, NeedsValue, Span, did_you_mean, error
from tdsl.language.resolution import exponential_mend

if TYPE_CHECKING:
    from tdsl.diagram.scope import Scope

_ALL_SYMBOLS = "`derive` and `prove` take every `param` as a symbol; write `let` for a fixed number"


def evaluate(node: syntax.Expression, scope: Scope) -> Value:
    try:
        return _RULES[type(node)](node, scope)
    except ModelError as failure:
        failure.locate(node.span)
        is_symbolic = scope.evaluation.exact and not scope.evaluation.keeps_values
        if is_symbolic and isinstance(failure, NeedsValue):
            failure.diagnostics = tuple(replace(x, hint=_ALL_SYMBOLS) for x in failure.diagnostics)
        raise
    except CannotTell as doubt:
        return Undefined(str(doubt))
    except ZeroDivisionError:
        raise error("this divides by zero", node.span) from None
    except OverflowError:
        raise error("this is too large a number, past the limit of 1e308", node.span) from None


def bindings(node: syntax.ForEach, scope: Scope) -> Iterator[Scope]:
    """One scope for each value that the variable of a `for` takes."""
    domain = node.domain
    if isinstance(domain, syntax.Range):
        first, last = (kinds.whole(scope.evaluate(x), x.span) for x in (domain.first, domain.last))
        scope.evaluation.expansion.spend(last - first + 1)
        values: Iterator[Value] = map(Fraction, range(first, last + 1))
    elif isinstance(listed := scope.evaluate(domain), Matrix | Items):
        values = iter(listed.items) if isinstance(listed, Items) else listed.entries()
    else:
        raise kinds.wrong_kind(listed, "a range `1..n` or a list", domain.span)
    return (scope.binding(node.variable.text, value) for value in values)


def _undefined(values: list[Value]) -> Undefined | None:
    return next((value for value in values if isinstance(value, Undefined)), None)


def _sum(node: syntax.Sum, scope: Scope) -> Value:
    values = [scope.evaluate(term) for term in node.terms]
    return summed(values, node.signs, [term.span for term in node.terms], node, scope)


def summed(
    values: list[Value], signs: tuple[int, ...], spans: list[Span], node: syntax.Node, scope: Scope
) -> Value:
    terms = list(zip(values, signs, spans, strict=True))
    if any(isinstance(value, SignalExpr) for value in values):
        kept = [term for term in terms if not (isinstance(term[0], Fraction) and term[0] == 0)]
        parts = tuple(kinds.signal(value, scope.place(span), scope.path) for value, _, span in kept)
        signs = tuple(sign for _, sign, _ in kept)
        return signals.Combination(scope.place(node.span), scope.path, parts, signs)
    if undefined := _undefined(values):
        return undefined
    if any(isinstance(value, Drive | Items) for value in values):
        drives = [(as_drives(scope.evaluation, value, span), sign) for value, sign, span in terms]
        if len({len(components) for components, _ in drives}) > 1:
            raise error("size mismatch: these sources have different numbers of components")
        sums = [
            Drive(tuple((sign * w, source) for d, sign in drives for w, source in d[k].terms))
            for k in range(len(drives[0][0]))
        ]
        return sums[0] if len(sums) == 1 else Items(tuple(sums))
    transfers = [(kinds.transfer(value, span), sign) for value, sign, span in terms]
    return algebra.add([value if sign > 0 else algebra.negate(value) for value, sign in transfers])


def _power(node: syntax.Power, scope: Scope) -> Value:
    base, raised_to = scope.evaluate(node.base), scope.evaluate(node.exponent)
    if undefined := _undefined([base, raised_to]):
        return undefined
    exponent = kinds.scalar(raised_to, node.exponent.span)
    if ex.is_dynamic(exponent):
        hint = exponential_mend(node) or "a delay is written `exp(-L*s)`"
        raise error("`s` and `z` cannot stand in an exponent", node.span, hint)
    if isinstance(base, SignalExpr):
        return signals.Element(scope.place(node.span), scope.path, (base,), "power", (exponent,))
    result = algebra.power(kinds.transfer(base, node.base.span), exponent)
    return result if scope.evaluation.exact else each(result, settle)


def _brackets(node: syntax.Brackets, scope: Scope) -> Value:
    if len(node.items) > limits.EVALUATION_STEPS:
        raise error(f"this list is past the limit of {limits.EVALUATION_STEPS} entries")
    values = [scope.evaluate(item) for item in node.items]
    if any(isinstance(value, SignalExpr) for value in values):
        pairs = zip(values, node.items, strict=True)
        parts = tuple(kinds.signal(v, scope.place(item.span), scope.path) for v, item in pairs)
        return signals.Stacked(scope.place(node.span), scope.path, parts)
    return _undefined(values) or kinds.gathered(values)


def _index(node: syntax.Index, scope: Scope) -> Value:
    base = scope.evaluate(node.base)
    if isinstance(base, Undefined):
        return base
    indices = [kinds.whole(scope.evaluate(index), index.span) - 1 for index in node.indices]
    if isinstance(base, SignalExpr) and len(indices) == 1:
        return signals.Component(scope.place(node.span), scope.path, (base,), indices[0])
    if isinstance(base, Items) and len(indices) == 1:
        choices: tuple[Value, ...] = base.items
    else:
        matrix = algebra.as_matrix(kinds.transfer(base, node.base.span))
        if len(indices) == 2 and 0 <= indices[0] < len(matrix.rows):
            choices, indices = matrix.rows[indices[0]], indices[1:]
        elif matrix.shape[1] == 1:
            choices = tuple(matrix.entries())
        else:
            choices = tuple(map(Matrix.vector, matrix.rows))
    if len(indices) != 1 or not 0 <= indices[0] < len(choices):
        message = f"`{node.base.span.text}` is {kinds.describe(base)}, and has no such entry"
        raise error(message, node.span, "indices start at 1")
    return choices[indices[0]]


def _field(node: syntax.Field, scope: Scope) -> Value:
    name = node.name.text
    if isinstance(node.base, syntax.Name):
        scenario = scope.evaluation.program.scenarios.get(node.base.text)
        if scenario and name in scenario.measures and not node.span.source.is_library:
            return scope.evaluation.in_scenario(node.base.text).measure(name)
    base = scope.evaluate(node.base)
    if isinstance(base, Undefined):
        return base
    if not isinstance(base, Record):
        raise kinds.wrong_kind(base, "the result of a rule or of `solve`", node.base.span)
    if name not in base.fields:
        hint = did_you_mean(name, base.fields) or f"its fields are {', '.join(base.fields)}"
        raise error(f"`{base.name}` has no field `{name}`", node.name.span, hint)
    return base.fields[name]


def _explained(
    verdict: Condition, operands: tuple[syntax.Expression, ...], values: list[Value]
) -> Condition:
    """Add the numbers that were compared to a verdict."""
    if not isinstance(verdict, Truth):
        return verdict
    shown = [
        f"{operand.span.text} = {kinds.number_text(value)}"
        for operand, value in zip(operands, values, strict=True)
        if not _is_literal(operand) and not isinstance(value, ex.Expr)
    ]
    return Truth(verdict.holds, "; ".join(filter(None, [", ".join(shown), verdict.detail])))


def _is_literal(node: syntax.Node) -> bool:
    return not isinstance(node, syntax.Name) and all(map(_is_literal, node.children()))


def _comparison(node: syntax.Comparison, scope: Scope) -> Value:
    values = [scope.evaluate(operand) for operand in node.operands]
    if undefined := _undefined(values):
        return Truth(None, undefined.reason)
    if node.operators == ("==",) and all(isinstance(value, Condition) for value in values):
        return conditions.connect("iff", [kinds.condition(value, node.span) for value in values])
    sides = [kinds.transfer(v, x.span) for v, x in zip(values, node.operands, strict=True)]
    links = [
        conditions.compare(relation, left, right, scope.evaluation.exact)
        for relation, left, right in zip(node.operators, sides, sides[1:], strict=False)
    ]
    return _explained(conditions.connect("and", links), node.operands, values)


def _near(node: syntax.Near, scope: Scope) -> Value:
    values = [scope.evaluate(part) for part in (node.left, node.right, node.tolerance)]
    if undefined := _undefined(values):
        return Truth(None, undefined.reason)
    left = kinds.transfer(values[0], node.left.span)
    right = kinds.transfer(values[1], node.right.span)
    tolerance = kinds.scalar(values[2], node.tolerance.span)
    kinds.static(tolerance, node.tolerance.span)
    verdict = conditions.near(left, right, tolerance, node.percent)
    return _explained(verdict, (node.left, node.right), values[:2])


def _logic(node: syntax.Logic, scope: Scope) -> Value:
    operands: list[Condition] = []
    for operand in node.operands:
        operands.append(last := kinds.condition(scope.evaluate(operand), operand.span))
        if isinstance(last, Truth) and last.holds is not None:
            if node.operator == ("or" if last.holds else "and"):
                return last
            if node.operator == "implies" and len(operands) == 1 and not last.holds:
                return Truth(True, last.detail)
    return conditions.connect(node.operator, operands)


def _choice(node: syntax.Choice, scope: Scope) -> Value:
    condition = kinds.condition(scope.evaluate(node.condition), node.condition.span)
    holds = scope.evaluation.decided(condition, node.condition.span)
    return scope.evaluate(node.chosen if holds else node.otherwise)


def _misplaced(node: syntax.Expression, scope: Scope) -> Value:
    homes = {syntax.Arrow: "`tf(...)`", syntax.ForEach: "`sum(...)`, `product(...)` or a goal"}
    raise error(f"this form belongs inside {homes.get(type(node), 'a `for`')}", node.span)


_RULES: dict[type[syntax.Expression], Callable[[Any, Scope], Value]] = {
    syntax.Number: lambda node, scope: node.value,
    syntax.Text: lambda node, scope: node.value,
    syntax.Name: lambda node, scope: scope.lookup(node),
    syntax.Call: lambda node, scope: scope.call(node),
    syntax.Negation: evaluate_product,
    syntax.Product: evaluate_product,
    syntax.Sum: _sum,
    syntax.Power: _power,
    syntax.Brackets: _brackets,
    syntax.Index: _index,
    syntax.Field: _field,
    syntax.Comparison: _comparison,
    syntax.Near: _near,
    syntax.Logic: _logic,
    syntax.Choice: _choice,
    syntax.Arrow: _misplaced,
    syntax.Range: _misplaced,
    syntax.ForEach: _misplaced,
}
