"""Matching the arguments of a call to its formals, and converting them for a built-in."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Sequence
from typing import TYPE_CHECKING, Any

from tdsl.diagram import algebra, kinds
from tdsl.diagram.builtin import Builtin, Call
from tdsl.diagram.ports import Cut, Route, cut_at
from tdsl.diagram.signals import External, Named, SignalExpr
from tdsl.diagram.values import Truth, Undefined, Value
from tdsl.language import syntax
from tdsl.language.diagnostics import CannotTell, Span, did_you_mean, error, listed

if TYPE_CHECKING:
    from tdsl.diagram.scope import Scope

_SOURCES = ("step", "ramp", "sine")
"""Their optional last argument would swallow the decimals of `step(0,5)`."""


def matched(
    node: syntax.Call,
    names: Sequence[str],
    required: Collection[str],
    signature: Callable[[], str],
    by_position: int | None = None,
) -> dict[str, syntax.Expression]:
    """The expression given for each formal. The first `by_position` may go without a name."""
    function = node.function.text
    most = len(names) if by_position is None else by_position

    def refusal(message: str, span: Span, hint: str | None = None) -> Exception:
        return error(message, span, hint or f"the form is `{signature()}`")

    if len(node.arguments) > most:
        message = f"too many arguments for `{function}`"
        raise refusal(message, node.arguments[most].span, _decimal_comma_mend(node))
    given = dict(zip(names, node.arguments, strict=False))
    for keyword in node.keywords:
        name, span = keyword.name.text, keyword.name.span
        if name not in names:
            raise refusal(f"`{function}` has no argument `{name}`", span, did_you_mean(name, names))
        if name in given:
            raise refusal(f"the argument `{name}` is given twice", span)
        given[name] = keyword.value
    if missing := [name for name in names if name in required and name not in given]:
        raise refusal(f"`{function}` needs {listed(missing)}", node.span)
    return given


def _decimal_comma_mend(node: syntax.Call) -> str | None:
    mended = re.sub(r"(?<=\d),(?=\d)", ".", node.span.text)
    return f"a decimal has a point: `{mended}`" if mended != node.span.text else None


def call_builtin(function: Builtin, node: syntax.Call, scope: Scope) -> Value:
    plain, leading, required, rest, others = function.layout
    extra = node.arguments[len(leading) :] if rest else ()
    # With free keywords, as in `subs(f, f=1)`, a name already given by position is free too.
    open_names = list(plain)[len(node.arguments) :]
    free = [k for k in node.keywords if others and k.name.text not in open_names]
    if extra or free:
        keywords = tuple(k for k in node.keywords if k not in free)
        fixed = node.arguments[: len(node.arguments) - len(extra)]
        checked = syntax.Call(node.span, node.function, fixed, keywords)
    else:
        checked = node
    given = matched(checked, list(plain), required, lambda: function.signature, len(leading))

    def value_of(name: str) -> Any:
        formal = plain[name]
        return (
            _converted(formal.annotation, given[name], scope) if name in given else formal.default
        )

    by_position = [value_of(name) for name in leading]
    by_name = {f.name: value_of(name) for name, f in plain.items() if name not in leading}
    if rest:
        by_position += [_converted(rest.annotation, argument, scope) for argument in extra]
    if others:
        by_name |= {k.name.text: _converted(others.annotation, k.value, scope) for k in free}
    if function.name in _SOURCES and re.match(r"\w+\(-?0,\d", node.span.text):
        scope.evaluation.warn(f"`{node.span.text}` has size 0; {_decimal_comma_mend(node)}")
    scope.evaluation.admit(function)
    return kinds.from_python(function.implementation(Call(node, scope), *by_position, **by_name))


def _converted(annotation: str, node: syntax.Expression, scope: Scope) -> Any:
    kind = annotation.removesuffix(" | None").rpartition(".")[2]
    if kind == "Expression":
        return node
    if kind in _PLACES:
        return _PLACES[kind](node, scope.without_measures())
    value = scope.evaluate(node)
    if isinstance(value, Undefined):
        raise CannotTell(value.reason)
    return _KINDS[kind](value, node.span)


def _text(value: Value, span: Span) -> str:
    if not isinstance(value, str):
        raise kinds.wrong_kind(value, "a text in double quotes", span)
    return value


def _flag(value: Value, span: Span) -> bool:
    if not isinstance(value, Truth) or value.holds is None:
        raise kinds.wrong_kind(value, "`true` or `false`", span)
    return value.holds


def signal_of(node: syntax.Expression, scope: Scope) -> SignalExpr:
    value = scope.evaluate(node)
    if not isinstance(value, SignalExpr):
        raise kinds.wrong_kind(value, "a signal", node.span)
    return value


def _with_component(node: syntax.Expression, scope: Scope) -> tuple[syntax.Expression, int | None]:
    if isinstance(node, syntax.Index) and len(node.indices) == 1:
        return node.base, kinds.whole(scope.evaluate(node.indices[0]), node.span) - 1
    return node, None


def route_of(node: syntax.Expression, scope: Scope) -> Route:
    if not isinstance(node, syntax.Arrow):
        hint = "write it as `tf(r -> y)`; a block is a formula, such as `1/(5*s + 1)`"
        raise error("a way from an input to a signal is needed here", node.span, hint)
    start, column = _with_component(node.source, scope)
    source = scope.evaluate(start)
    if not isinstance(source, External):
        hint = "add an `input` to the equation where it should enter, or ask for `loop(...)`"
        raise error(f"`{start.span.text}` is not an input", start.span, hint)
    if column is not None and not 0 <= column < source.size:
        message = f"`{source.name}` has size {source.size}, so it has no component {column + 1}"
        raise error(message, node.source.span, "indices start at 1")
    diagram, target = scope.evaluation.observe(signal_of(node.target, scope))
    return Route(diagram, source.name, target, column)


def cut_of(node: syntax.Expression, scope: Scope) -> Cut:
    place, component = _with_component(node, scope)
    if block := scope.block(place):
        name = block.name
    elif isinstance(signal := scope.evaluate(place), Named | External):
        name = signal.name
    else:
        hint = "give the signal an equation of its own, as in `e = r - y`, and cut there"
        raise error("the loop is cut at the name of a signal or of a block", node.span, hint)
    return cut_at(scope.evaluation.diagram, name, component)


_PLACES: dict[str, Callable[[syntax.Expression, Scope], Any]] = {
    "SignalExpr": signal_of,
    "Route": route_of,
    "Cut": cut_of,
}
_KINDS: dict[str, Callable[[Value, Span], Any]] = {
    "Value": lambda value, span: value,
    "Transfer": kinds.transfer,
    "Matrix": lambda value, span: algebra.as_matrix(kinds.transfer(value, span)),
    "Scalar": kinds.scalar,
    "Condition": kinds.condition,
    "float": kinds.real,
    "int": kinds.whole,
    "str": _text,
    "bool": _flag,
}
