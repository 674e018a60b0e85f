"""Products. One that holds a signal is split into the blocks that the signal passes through."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from tdsl.diagram import algebra, kinds, signals
from tdsl.diagram import expression as ex
from tdsl.diagram.signals import SignalExpr
from tdsl.diagram.values import (
    Drive,
    Items,
    Matrix,
    Transfer,
    Undefined,
    Value,
    entries,
    variable_of,
)
from tdsl.language import syntax
from tdsl.language.diagnostics import ModelError, Span, error
from tdsl.language.program import mentions

if TYPE_CHECKING:
    from tdsl.diagram.scope import Scope


@dataclass(slots=True)
class _Factor:
    """`reach` counts, for a divisor, the factors before it that are its numerator."""

    node: syntax.Expression
    value: Value
    divides: bool = False
    reach: int = 0
    is_sign: bool = False


def evaluate_product(node: syntax.Product | syntax.Negation, scope: Scope) -> Value:
    factors = _factors(node, scope)
    if _has_signal(factors):
        return _applied(factors, node.span, scope)
    for factor in factors:
        if isinstance(factor.value, Undefined):
            return factor.value
    for place, factor in enumerate(factors):
        if isinstance(factor.value, Drive | Items) and not factor.divides:
            weight = _multiplied(factors[:place] + factors[place + 1 :], scope)
            if isinstance(weight, Matrix) and weight.is_vector and isinstance(factor.value, Drive):
                sizes = (kinds.real(size, node.span) for size in weight.entries())
                return Items(tuple(_weighted(factor.value, size, node.span) for size in sizes))
            return _weighted(factor.value, kinds.real(weight, node.span), factor.node.span)
    return _multiplied(factors, scope)


def _weighted(source: Value, weight: float, span: Span) -> Value:
    if isinstance(source, Items):
        return Items(tuple(_weighted(item, weight, span) for item in source.items))
    if isinstance(source, Drive):
        return Drive(tuple((weight * each, term) for each, term in source.terms))
    return weight * kinds.real(source, span)


def _has_signal(factors: list[_Factor]) -> bool:
    return any(isinstance(factor.value, SignalExpr) for factor in factors)


def _factors(node: syntax.Expression, scope: Scope) -> list[_Factor]:
    """The factors, through parentheses. At most one is a signal: two make a nonlinear element."""
    if isinstance(node, syntax.Negation):
        return [_Factor(node, ex.MINUS_ONE, is_sign=True), *_factors(node.operand, scope)]
    if not isinstance(node, syntax.Product):
        return [_Factor(node, scope.evaluate(node))]
    found: list[_Factor] = []
    for operator, part in zip(node.operators, node.factors, strict=True):
        divides = operator == "/"
        if divides:
            more = [_Factor(part, scope.evaluate(part), divides=True, reach=len(found))]
        else:
            more = _factors(part, scope)
        if not _has_signal(more) or not (divides or _has_signal(found)):
            found += more
            continue
        right = _applied([replace(more[0], divides=False), *more[1:]], part.span, scope)
        left: SignalExpr = signals.Level(scope.place(part.span), scope.path, (ex.ONE,))
        if _has_signal(found):
            left, found = _applied(found, node.span, scope), []
        function = "quotient" if divides else "product"
        element = signals.Element(scope.place(node.span), scope.path, (left, right), function, ())
        found.append(_Factor(node, element))
    return found


def _multiplied(factors: list[_Factor], scope: Scope) -> Transfer:
    result: Transfer | None = None
    for factor in factors:
        value = kinds.transfer(factor.value, factor.node.span)
        if not factor.divides:
            result = value if result is None else algebra.multiply(result, value)
            continue
        try:
            result = algebra.divide(ex.ONE if result is None else result, value)
        except ZeroDivisionError:
            raise _division_by_zero(factor.node, scope) from None
    return ex.ONE if result is None else result


def _division_by_zero(divisor: syntax.Expression, scope: Scope) -> ModelError:
    names = [] if isinstance(divisor, syntax.Name) else mentions(divisor)
    zeros = dict.fromkeys(name.text for name in names if scope.is_zero(name))
    because = f" because {', '.join(f'`{name}` is 0' for name in zeros)}" if zeros else ""
    subject = f"`{scope.owner}`" if scope.owner else "this"
    return error(f"{subject} divides by `{divisor.span.text}`, which is 0{because}", divisor.span)


def _applied(factors: list[_Factor], span: Span, scope: Scope) -> SignalExpr:
    is_negated = sum(factor.is_sign for factor in factors) % 2 == 1
    place = next(k for k, factor in enumerate(factors) if isinstance(factor.value, SignalExpr))
    before, after = factors[:place], factors[place + 1 :]
    for factor in after:
        if isinstance(factor.value, Matrix) and factor.value.shape != (1, 1):
            raise error("a matrix multiplies a signal from the left", factor.node.span)
    in_quotient = _numerators(before, scope) | _numerators(after, scope)
    signal = kinds.signal(factors[place].value, span, scope.path)
    run: list[_Factor] = []
    for factor in [*reversed(before), *after]:
        if factor.is_sign:
            continue
        block = None
        if not factor.divides and id(factor) not in in_quotient:
            block = scope.block(factor.node)
        if block or _changes_variable(run, factor):
            signal, run = _through_run(run, signal, scope), []
        if block:
            signal = _through(block.name, block.gain, True, signal, factor.node.span, scope)
        else:
            run.insert(0, factor)
    signal = _through_run(run, signal, scope)
    if is_negated:
        return signals.Combination(scope.place(span), scope.path, (signal,), (-1,))
    return signal


def _numerators(factors: list[_Factor], scope: Scope) -> set[int]:
    """The factors that belong to a quotient, and so are no blocks of their own.

    That is the one before the `/`, and back to the first block that the divisor names too:
    `C*P/(1 + C*P)` is one block, and in `P*C/(1 + C*Gm)` the block `P` stands apart.
    """
    taken: set[int] = set()
    for place, divisor in enumerate(factors):
        if divisor.divides and 0 < divisor.reach <= place:
            named = {name.text for name in mentions(divisor.node)}
            shared = (
                k
                for k in range(place - divisor.reach, place)
                if (node := factors[k].node).span.text in named and scope.block(node)
            )
            taken.update(id(factor) for factor in factors[next(shared, place - 1) : place])
    return taken


def _changes_variable(run: list[_Factor], factor: _Factor) -> bool:
    values = (kinds.transfer(each.value, each.node.span) for each in (*run, factor))
    return len({variable_of(value) for value in values} - {None}) > 1


def _through_run(run: list[_Factor], signal: SignalExpr, scope: Scope) -> SignalExpr:
    if not run:
        return signal
    gain = _multiplied(run, scope)
    if gain is ex.ONE:
        return signal
    spans = [factor.node.span for factor in run]
    span = Span(spans[0].source, min(x.start for x in spans), max(x.end for x in spans))
    if run[0].divides and not run[-1].divides:  # as in `s*e/(s + 1)`
        run = sorted(run, key=lambda factor: factor.divides)
    text = "".join(("/" if f.divides else "*") + _bracketed(f, len(run)) for f in run)
    return _through(text[1:] if text[0] == "*" else f"1{text}", gain, False, signal, span, scope)


def _bracketed(factor: _Factor, company: int) -> str:
    loose = isinstance(factor.node, syntax.Sum | syntax.Choice | syntax.Product | syntax.Negation)
    text = factor.node.span.text
    return f"({text})" if loose and (company > 1 or factor.divides) else text


def _through(
    name: str, gain: Transfer, is_named: bool, signal: SignalExpr, span: Span, scope: Scope
) -> SignalExpr:
    check_gain(name, gain, span)
    return signals.Through(scope.place(span), scope.path, (signal,), name, gain, is_named)


def check_gain(name: str, gain: Transfer, span: Span) -> None:
    if isinstance(gain, Matrix) and not gain.rows:
        raise error(f"the gain of `{name}` is an empty list", span)
    has_s = has_z = False
    for entry in entries(gain):
        if isinstance(entry, ex.Expr):
            has_s, has_z = has_s or entry.has_s, has_z or entry.has_z
        elif isinstance(entry, complex) or (isinstance(entry, float) and entry - entry != 0):
            raise error(f"the gain of `{name}` is not a finite real number", span)
    if has_s and has_z:
        hint = "make two blocks of it, or sample the continuous part with `c2d(...)`"
        raise error(f"`{name}` mixes `s` and `z` in one block", span, hint)
