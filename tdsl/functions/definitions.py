"""Functions that shape a definition."""

from __future__ import annotations

from functools import reduce

from tdsl.diagram import algebra, interpreter, kinds
from tdsl.diagram import expression as ex
from tdsl.diagram.builtin import Call, builtin
from tdsl.diagram.signals import SignalExpr
from tdsl.diagram.values import Items, Undefined, Value, entries
from tdsl.language import syntax
from tdsl.language.diagnostics import error


def _terms(call: Call, terms: syntax.Expression) -> list[Value]:
    if isinstance(terms, syntax.ForEach):
        return [scope.evaluate(terms.body) for scope in interpreter.bindings(terms, call.scope)]
    value = call.evaluate(terms)
    if isinstance(value, Undefined):
        return [value]
    return list(
        value.items if isinstance(value, Items) else entries(kinds.transfer(value, terms.span))
    )


@builtin
def sum_(call: Call, terms: syntax.Expression) -> Value:
    """`sum(expr for i in 1..n)`, `sum(expr for x in v)`, or the sum of a vector's entries."""
    values = _terms(call, terms)
    if not values:
        return ex.ZERO
    count = len(values)
    return interpreter.summed(values, (1,) * count, [terms.span] * count, call.node, call.scope)


@builtin
def product(call: Call, factors: syntax.Expression) -> Value:
    """`product(expr for i in 1..n)`, `product(expr for x in v)`, or that of a vector's entries."""
    values = _terms(call, factors)
    if undefined := next((value for value in values if isinstance(value, Undefined)), None):
        return undefined
    transfers = [kinds.transfer(value, factors.span) for value in values]
    return reduce(algebra.multiply, transfers) if transfers else ex.ONE


@builtin
def nominal(call: Call, value: syntax.Expression) -> Value:
    """The value with the nominal parameters, whatever a scenario or a sweep overrides."""
    found = call.scope.under(call.evaluation.nominal).evaluate(value)
    if isinstance(found, SignalExpr):
        hint = "apply it to a parameter or a block, as in `nominal(P)*u`"
        raise error("`nominal` cannot take a signal", value.span, hint)
    return found
