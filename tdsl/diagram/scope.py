"""What names mean at one place: the top of a file, a scenario, or one call of a template."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import TYPE_CHECKING

from tdsl import limits
from tdsl.diagram import arguments, interpreter, kinds, reuse, signals
from tdsl.diagram import expression as ex
from tdsl.diagram.products import check_gain
from tdsl.diagram.shapes import input_size
from tdsl.diagram.signals import SignalExpr
from tdsl.diagram.values import Items, Record, Transfer, Truth, Undefined, Value, variable_of
from tdsl.language import library, syntax
from tdsl.language.diagnostics import ModelError, Span, error
from tdsl.language.program import Defining, Namespace, namespace_of
from tdsl.language.resolution import TIME, unknown_name

if TYPE_CHECKING:
    from tdsl.diagram.evaluation import Evaluation

_CONSTANTS: dict[str, Value] = {
    "s": ex.S,
    "z": ex.Z,
    "true": Truth(True),
    "false": Truth(False),
    "inf": math.inf,
    TIME: ex.symbol(TIME),
}


@dataclass(frozen=True)
class NamedBlock:
    name: str
    gain: Transfer


@dataclass(frozen=True, eq=False)
class Argument:
    """An argument is read late, where it was written; `scope` is None for a default."""

    expression: syntax.Expression
    scope: Scope | None


@dataclass(eq=False)
class Scope:
    """Local names first, then the parent's. The top scope has the file's names and no parent.

    `sees_replacements` is set where a scenario's `P = ...` applies: in equations and questions.
    `site` is the user's call that led into the library; `owner` names the template.
    """

    evaluation: Evaluation
    parent: Scope | None = None
    definitions: Namespace = field(default_factory=dict)
    arguments: Mapping[str, Argument] = field(default_factory=dict)
    known: dict[object, Value] = field(default_factory=dict)
    sees_replacements: bool = False
    hides_measures: bool = False
    path: tuple[str, ...] = ()
    site: Span | None = None
    owner: str | None = None
    depth: int = 0
    failed: dict[str, ModelError] = field(default_factory=dict, init=False)

    def evaluate(self, node: syntax.Expression) -> Value:
        if type(node) in reuse.FORMS and not self.evaluation.exact:
            return self.evaluation.formulas.value(node, self)
        return interpreter.evaluate(node, self)

    def place(self, span: Span) -> Span:
        """The span, or for one in the library, the call in the user's file."""
        return self.site if self.site and span.source.is_library else span

    def binding(self, name: str, value: Value) -> Scope:
        return replace(self, parent=self, definitions={}, arguments={}, known={name: value})

    def without_measures(self) -> Scope:
        """Where a signal is asked for, a scenario's measure does not hide it."""
        return replace(self, hides_measures=True) if self.evaluation.scenario else self

    def under(self, evaluation: Evaluation) -> Scope:
        """The same place, with the values of another evaluation."""
        if evaluation is self.evaluation:
            return self
        if self.parent is None:
            return evaluation.top
        given = {
            name: Argument(argument.expression, argument.scope and argument.scope.under(evaluation))
            for name, argument in self.arguments.items()
        }
        is_loop = not (self.definitions or self.arguments)
        known = self.known if is_loop else {}
        parent = self.parent.under(evaluation)
        return replace(self, evaluation=evaluation, parent=parent, arguments=given, known=known)

    def _home(self, name: syntax.Name) -> tuple[Scope, Defining | Argument | None]:
        """The scope that has this name, and what it is there; None for a loop variable."""
        scope, text = self, name.text
        while scope.parent is not None:
            local = scope.definitions.get(text) or scope.arguments.get(text)
            if isinstance(local, syntax.Measure) and self.evaluation.program.find(name):
                is_open = self.evaluation.expansion.is_open(scope.known, text)
                local = None if self.hides_measures or is_open else local
            if local is not None:
                return scope, local
            if text in scope.known and not scope.definitions:
                return scope, None
            scope = scope.parent
        return scope, self.evaluation.program.find(name)

    def defines(self, name: syntax.Name) -> bool:
        return self._home(name)[1] is not None

    def lookup(self, name: syntax.Name) -> Value:
        text = name.text
        if text == "s":
            return ex.S
        home, found = self._home(name)
        if found is not None:
            if isinstance(found, syntax.Block) and home.parent is None and self.sees_replacements:
                return self.evaluation.block_in_use(text)
            return home.value_of(text, found)
        if home.parent is not None:
            return home.known[text]
        if text == "pi":
            return ex.PI if self.evaluation.exact else math.pi
        if text in _CONSTANTS:
            return _CONSTANTS[text]
        if text in self.evaluation.builtins or library.find(text, name.span.source):
            raise error(f"`{text}` is a function", name.span, f"call it: `{text}(...)`")
        raise ModelError(unknown_name(name, self.evaluation.program.definitions))

    def is_zero(self, name: syntax.Name) -> bool:
        found = self._home(name)[1]
        return (
            found is not None and not isinstance(found, syntax.Template) and self.lookup(name) == 0
        )

    def block(self, node: syntax.Expression) -> NamedBlock | None:
        """The block that this expression is the name of, if it is."""
        if not isinstance(node, syntax.Name):
            return None
        home, found = self._home(node)
        if isinstance(found, syntax.Block) and home.parent is None:
            return NamedBlock(node.text, self.evaluation.block_in_use(node.text))
        if isinstance(found, Argument) and home.path:
            if passed := found.scope and found.scope.block(found.expression):
                return passed
        elif not isinstance(found, syntax.Block):
            return None
        gain = home.value_of(node.text, found)
        if isinstance(gain, kinds.TRANSFERS) and (
            variable_of(gain) or isinstance(found, syntax.Block)
        ):
            return NamedBlock(home.qualified(node.text), gain)
        return None

    def qualified(self, name: str) -> str:
        return ".".join((*self.path, name))

    def value_of(self, name: str, found: Defining | Argument) -> Value:
        if name not in self.known:
            if earlier := self.failed.get(name):
                raise type(earlier)(*earlier.diagnostics)
            span = found.expression.span if isinstance(found, Argument) else found.span
            with self.evaluation.expansion.opened(self.known, name, span):
                try:
                    self.known[name] = self._defined(name, found)
                except ModelError as failure:
                    self.failed[name] = failure
                    raise
        return self.known[name]

    def _defined(self, name: str, found: Defining | Argument) -> Value:
        evaluation = self.evaluation
        inner = evaluation.top if self.parent is None else self
        is_signal = isinstance(found, syntax.Equation | syntax.Input)
        if is_signal and self.parent is None and evaluation.diagram_owner is not evaluation:
            return evaluation.diagram_owner.value(name)
        match found:
            case syntax.Param():
                return evaluation.parameter(found)
            case syntax.Equation():
                span = self.place(next(n.span for n in found.targets if n.text == name))
                define = lambda: self._equation(name, found)  # noqa: E731
                return signals.Named(span, self.path, self.qualified(name), define, self._signals)
            case syntax.Block():
                gain = inner.evaluate(found.value)
                if isinstance(gain, Undefined):
                    raise error(f"the block `{name}` is undefined: {gain.reason}", found.value.span)
                check_gain(name, kinds.transfer(gain, found.value.span), found.value.span)
                return gain
            case Argument():
                return (found.scope or self).evaluate(found.expression)
            case syntax.Input():
                return signals.External(found.name.span, (), name, input_size(evaluation, found))
            case syntax.Measure() if self.parent is None and evaluation.scenario:
                return evaluation.outside_scenario.value(name)
            case syntax.Let() | syntax.Measure() | syntax.Derive():
                return inner.evaluate(found.value)
        raise error(f"`{name}` needs its arguments", hint=f"call it: `{name}(...)`")

    def _signals(self) -> list[SignalExpr]:
        defined = self.definitions.items()
        values = [self.value_of(n, d) for n, d in defined if isinstance(d, syntax.Equation)]
        return [value for value in values if isinstance(value, SignalExpr)]

    def _equation(self, name: str, equation: syntax.Equation) -> SignalExpr:
        scope = self.evaluation.equations if self.parent is None else self
        if equation not in self.known:
            self.known[equation] = scope.evaluate(equation.value)
        value, targets = self.known[equation], [target.text for target in equation.targets]
        results = value.items if isinstance(value, Items) else (value,)
        if len(targets) > 1 and isinstance(value, signals.Stacked):
            results = value.operands
        if len(results) != len(targets):
            message = f"the right side gives {len(results)} results for {len(targets)} names"
            raise error(message, equation.span, "write one name for each, as in `u, p = f(...)`")
        return kinds.signal(
            results[targets.index(name)], self.place(equation.value.span), self.path
        )

    def call(self, node: syntax.Call) -> Value:
        name, evaluation = node.function, self.evaluation
        found = self._home(name)[1]
        if isinstance(found, syntax.Template):
            return self._expanded(found, node)
        if name.text in evaluation.builtins:
            return arguments.call_builtin(evaluation.builtins[name.text], node, self)
        if template := library.find(name.text, name.span.source):
            return self._expanded(template, node)
        if found is None and name.text not in ("s", "z", "pi"):
            known = [*evaluation.builtins, *library.public_names()]
            raise ModelError(unknown_name(name, known, is_call=True))
        inside = ", ".join(argument.span.text for argument in node.arguments)
        hint = f"to multiply, write `{name.text}*({inside})`"
        if inside in ("s", "z", "t"):
            hint = f"write `{name.text}` alone; {hint}"
        raise error(f"`{name.text}` is not a function", node.span, hint)

    def _expanded(self, template: syntax.Template, node: syntax.Call) -> Value:
        name, evaluation = template.name.text, self.evaluation
        if self.depth >= limits.CALL_DEPTH:
            raise error(
                f"`{name}` is called past the limit of {limits.CALL_DEPTH} nested calls",
                node.span,
                "a diagram or rule that calls itself needs an `if` that ends it",
            )
        evaluation.expansion.spend(1 + len(template.body))
        names = [formal.name.text for formal in template.formals]
        defaults = {f.name.text: Argument(f.default, None) for f in template.formals if f.default}
        required = [formal for formal in names if formal not in defaults]
        given = arguments.matched(node, names, required, lambda: signature(template))
        is_diagram = isinstance(template, syntax.Diagram)
        inner = Scope(
            evaluation,
            parent=evaluation.top,
            definitions=_body(template),
            arguments=defaults | {formal: Argument(text, self) for formal, text in given.items()},
            sees_replacements=is_diagram,
            path=(*self.path, evaluation.expansion.instance_name(self.path, name))
            if is_diagram
            else (),
            site=self.place(node.span),
            owner=name,
            depth=self.depth + 1,
        )
        for statement in template.body:
            if isinstance(statement, syntax.Assume):
                evaluation.oblige(statement, inner, node.span)
        if not isinstance(template, syntax.Diagram):
            return Record(name, _Fields(inner))
        results = tuple(inner.lookup(result) for result in template.results)
        return results[0] if len(results) == 1 else Items(results)


def signature(template: syntax.Template) -> str:
    return f"{template.name.text}({', '.join(formal.span.text for formal in template.formals)})"


_body: Callable[[syntax.Template], Namespace] = lru_cache(maxsize=512)(
    lambda template: namespace_of(template.body)
)


class _Fields(Mapping[str, Value]):
    """The fields of a rule, each computed when first read. The library hides `_` names."""

    def __init__(self, scope: Scope) -> None:
        self._scope = scope

    def __getitem__(self, name: str) -> Value:
        return self._scope.value_of(name, self._scope.definitions[name])

    def __contains__(self, name: object) -> bool:
        return name in list(self)

    def __iter__(self) -> Iterator[str]:
        is_library = any(d.span.source.is_library for d in self._scope.definitions.values())
        return (n for n in self._scope.definitions if not (is_library and n.startswith("_")))

    def __len__(self) -> int:
        return len(list(iter(self)))
