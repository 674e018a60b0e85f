"""Limits, derivatives, series, substitution and step responses in closed form."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING

from tdsl import limits
from tdsl.diagram import algebra, kinds
from tdsl.diagram import expression as ex
from tdsl.diagram.builtin import Call, builtin
from tdsl.diagram.conditions import params_in
from tdsl.diagram.expression import Expr, Scalar
from tdsl.diagram.values import (
    Condition,
    Relation,
    Transfer,
    Undefined,
    Value,
    each,
    entries,
    params_of,
    variable_of,
)
from tdsl.language import syntax
from tdsl.language.diagnostics import CannotTell, error, listed
from tdsl.language.resolution import TIME
from tdsl.language.syntax import Expression

if TYPE_CHECKING:
    from tdsl.symbolic.calculus import Conditional, Unbounded


@builtin
def limit(call: Call, f: Expression, x: Expression, a: Scalar) -> Value:
    """The limit of `f` as `x` (`s`, `z` or a parameter) falls to `a` along the real axis, or grows
    to `inf`. At a pole it is `inf` or `-inf`. A coefficient that is taken not to vanish is stated.
    """
    from tdsl.symbolic import calculus

    formula, variable, _ = _in_variable(call, f, x)
    if variable in ex.postorder(a):
        raise error(f"the point of a limit cannot depend on `{x.span.text}`")
    return _entrywise(call, formula, lambda g: _accepted(call, calculus.limit(g, variable, a)))


@builtin
def diff(call: Call, f: Expression, x: Expression, order: int = 1) -> Value:
    """The derivative of `f` with respect to `x`, which is `s`, `z` or a parameter."""
    from tdsl.symbolic import calculus

    _check_order(order, least=0)
    formula, variable, value = _in_variable(call, f, x)

    def slope(entry: Scalar) -> Scalar:
        found = calculus.derivative(entry, variable, order)
        return found if value is variable else calculus.substituted(found, {variable: value})

    return _entrywise(call, formula, slope)


@builtin
def series(call: Call, f: Expression, x: Expression, n: int) -> Value:
    """The series of `f` about `x = 0`, with the terms of power less than `n`:
    `series(exp(-L*s), s, 2)` is `1 - L*s`. Negative and fractional powers are kept.
    """
    from tdsl.symbolic import calculus

    _check_order(n, least=-limits.SERIES_ORDER)
    formula, variable, value = _in_variable(call, f, x)

    def terms(entry: Scalar) -> Scalar:
        found = _accepted(call, calculus.truncated(entry, variable, n))
        return found if value is variable else calculus.substituted(found, {variable: value})

    return _entrywise(call, formula, terms)


@builtin
def subs(call: Call, f: Expression, **values: Transfer) -> Value:
    """`f` with parameters, `s`, `z` or `t` replaced, all at once: `subs(G, L=2*T, s=0)`."""
    from tdsl.symbolic import calculus

    if not values:
        raise error("`subs` needs something to replace", hint="write `subs(f, a=2*b)`")
    names = [keyword.name for keyword in call.node.keywords if keyword.name.text in values]
    formula, symbols = _with_symbols(call, f, names)
    replacements: dict[Expr, Scalar] = {}
    for name, old in zip(names, symbols, strict=True):
        new = values[name.text]
        if algebra.as_matrix(old).shape != algebra.as_matrix(new).shape:
            sizes = f"{kinds.describe(old)}, but its replacement is {kinds.describe(new)}"
            raise error(f"size mismatch: `{name.text}` is {sizes}", name.span)
        pairs = zip(entries(old), entries(new), strict=True)
        replacements |= {_symbol(symbol, name): entry for symbol, entry in pairs}
    if call.evaluation.exact:
        _carry_premises(call, f, replacements)
    return _entrywise(call, formula, lambda entry: calculus.substituted(entry, replacements))


def _carry_premises(call: Call, f: Expression, replacements: dict[Expr, Scalar]) -> None:
    """What decided an `if` or a limit in `f` must hold for the new values too."""
    from tdsl.symbolic.printing import as_text
    from tdsl.symbolic.proof import logic

    evaluation, relied_on = call.evaluation, list[Condition]()
    names = {name for symbol in replacements for name in symbol.params}
    if not names:
        return

    def implied(condition: Condition, known: Sequence[Condition]) -> bool | None:
        holds = evaluation.services.implied(condition, known)
        if holds is not None:
            relied_on.append(condition if holds else logic.negated(condition))
        return holds

    again = replace(evaluation, services=replace(evaluation.services, implied=implied))
    granted = [] if call.scope is evaluation.top else list(evaluation.obligations)
    again.obligations.extend(granted)  # inside a rule, its own `assume` may decide an `if`
    call.scope.under(again).evaluate(f)
    for premise in dict.fromkeys([*relied_on, *again.obligations[len(granted) :]]):
        if params_in(premise) & names:
            needed = logic.substituted(premise, replacements)
            holds = evaluation.services.implied(needed, evaluation.assumptions)
            if holds is False:
                raise CannotTell(
                    f"`{f.span.text}` was found for `{as_text(premise)}`, which `subs` breaks"
                )
            if holds is None and needed not in evaluation.obligations:
                evaluation.obligations.append(needed)


@builtin
def step_response(call: Call, G: Transfer) -> Value:
    """The response to a unit step as a formula in the time `t`, for `t >= 0`. `G` is a proper
    rational function of `s` times a delay, or a sum of such.

    A delay shows as `max(t - L, 0)`, unless the assumptions say that `t > L`. Poles with symbols in
    them are taken to be distinct, and a quadratic factor to have complex roots unless the
    assumptions say otherwise; where that is not so, the formula is undefined.
    """
    from tdsl.symbolic import modes

    if variable_of(G) == "z":
        raise error("`step_response` takes a transfer function in `s`, but this is in `z`")
    if TIME in params_of(G):
        message = f"`{TIME}` is the time in a step response, so it cannot be a parameter of it too"
        raise error(message, hint="rename the parameter")

    def is_positive(value: Scalar) -> bool:
        return _implied(call, Relation(">", value, ex.ZERO)) is True

    def response(entry: Scalar) -> Scalar:
        try:
            found = modes.step_modes(entry, is_positive)
        except CannotTell as reason:
            raise CannotTell(f"the step response has no closed form: {reason}") from None
        return modes.in_time(found, ex.symbol(TIME), is_positive)

    return _entrywise(call, G, response)


def _check_order(order: int, least: int) -> None:
    if not least <= order <= limits.SERIES_ORDER:
        raise error(f"the order is from {least} up to the limit of {limits.SERIES_ORDER}")


def _in_variable(call: Call, f: Expression, x: Expression) -> tuple[Transfer, Expr, Scalar]:
    """The formula, the symbol for `x` in it, and what `x` stands for in this evaluation."""
    formula, (symbol,) = _with_symbols(call, f, [x])
    return formula, _symbol(symbol, x), kinds.scalar(call.evaluate(x), x.span)


def _with_symbols(
    call: Call, f: Expression, variables: Sequence[Expression]
) -> tuple[Transfer, list[Transfer]]:
    """Parameters among the variables that have a value are read as symbols once more."""
    evaluation, scope = call.evaluation, call.scope
    heads = (x.base if isinstance(x, syntax.Index) else x for x in variables)
    names = {x.text for x in heads if isinstance(x, syntax.Name)} & evaluation.program.params.keys()
    is_top = scope in (evaluation.top, evaluation.questions)
    free = frozenset(x for x in names if is_top and not params_of(evaluation.parameters()[x]))
    if free:
        variant = replace(evaluation, free=evaluation.free | free)
        scope = variant.questions if scope is evaluation.questions else variant.top
    formula = scope.evaluate(f)
    if isinstance(formula, Undefined):
        raise CannotTell(formula.reason)
    symbols = [kinds.transfer(scope.evaluate(x), x.span) for x in variables]
    return kinds.transfer(formula, f.span), symbols


def _symbol(value: Transfer, written: Expression) -> Expr:
    if not isinstance(value, ex.Symbol) or value is ex.PI:
        raise error(
            f"`{written.span.text}` is not a variable",
            written.span,
            "a variable is `s`, `z`, `t` or a `param`; inside a rule, one that has no value",
        )
    return value


def _entrywise(call: Call, formula: Transfer, change: Callable[[Scalar], Scalar]) -> Transfer:
    from tdsl.symbolic.enclosure import with_constants_rounded
    from tdsl.symbolic.rewriting import has_constants

    def finished(entry: Scalar) -> Scalar:
        found = change(entry)
        is_kept = call.evaluation.exact or not has_constants(found)
        return found if is_kept else with_constants_rounded(found)

    with _defined(call):
        return each(formula, finished)


@contextmanager
def _defined(call: Call) -> Iterator[None]:
    try:
        yield
    except ZeroDivisionError:
        hint = "where 0/0 is meant, take a `limit`" if call.node.function.text != "limit" else None
        raise error(f"`{call.node.span.text}` divides by zero", hint=hint) from None


def _implied(call: Call, condition: Relation) -> bool | None:
    evaluation = call.evaluation
    if not params_of(condition.left):
        from tdsl.symbolic.enclosure import ZeroTest

        return ZeroTest().sign(condition.left) == (1 if condition.operator == ">" else -1)
    return evaluation.services.implied(condition, evaluation.assumptions)


def _accepted(call: Call, result: Conditional | Unbounded) -> Scalar:
    """The value, with its conditions passed on to the prover and the reader."""
    from tdsl.symbolic.calculus import Unbounded
    from tdsl.symbolic.printing import as_text

    unseen = []
    for condition in result.conditions:
        holds = _implied(call, condition)
        if holds is False:
            raise CannotTell(f"this needs `{as_text(condition)}`, which the assumptions rule out")
        if holds is None and condition not in call.evaluation.obligations:
            call.evaluation.obligations.append(condition)
        if holds is None and (isinstance(result, Unbounded) or not result.shows(condition)):
            unseen.append(as_text(condition))
    if unseen:
        call.warn(f"`{call.node.span.text}` holds provided that {listed(unseen)}")
    if isinstance(result, Unbounded):
        for sign, operator in ((1, ">"), (-1, "<")):
            if _implied(call, Relation(operator, result.coefficient, ex.ZERO)):
                return sign * math.inf
        raise CannotTell(
            f"the limit is infinite with the sign of `{as_text(result.coefficient)}`, "
            "which the assumptions leave open"
        )
    if isinstance(result.value, Undefined):
        raise CannotTell(result.value.reason)
    return result.value
