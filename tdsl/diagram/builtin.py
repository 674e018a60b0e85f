"""How a built-in function is declared. Its name, signature and doc are read from the Python.

    @builtin
    def ms(call: Call, at: Cut) -> Value:
        '''Peak of the sensitivity 1/(1 + loop) at a cut.'''

Each annotation picks a conversion in `arguments`; a trailing underscore is dropped from a name.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

from tdsl.language import syntax

if TYPE_CHECKING:
    from tdsl.diagram.evaluation import Evaluation
    from tdsl.diagram.scope import Scope
    from tdsl.diagram.values import Value


@dataclass(frozen=True)
class Call:
    """Where a built-in was called. Errors that it raises without a place are located here."""

    node: syntax.Call
    scope: Scope

    @property
    def evaluation(self) -> Evaluation:
        return self.scope.evaluation

    def evaluate(self, expression: syntax.Expression) -> Value:
        return self.scope.evaluate(expression)

    def warn(self, message: str) -> None:
        self.evaluation.warn(message)


class Layout(NamedTuple):
    """The `plain` formals by name; `rest` is `*values`, and `others` is `**named`."""

    plain: dict[str, inspect.Parameter]
    leading: list[str]
    required: list[str]
    rest: inspect.Parameter | None
    others: inspect.Parameter | None


@dataclass(frozen=True)
class Builtin:
    implementation: Callable[..., Any]

    @property
    def name(self) -> str:
        return self.implementation.__name__.rstrip("_")

    @property
    def doc(self) -> str:
        return " ".join((inspect.getdoc(self.implementation) or "").split("\n\n")[0].split())

    @cached_property
    def formals(self) -> tuple[inspect.Parameter, ...]:
        return tuple(inspect.signature(self.implementation).parameters.values())[1:]

    @cached_property
    def layout(self) -> Layout:
        rest = next((f for f in self.formals if f.kind is f.VAR_POSITIONAL), None)
        others = next((f for f in self.formals if f.kind is f.VAR_KEYWORD), None)
        plain = {f.name.rstrip("_"): f for f in self.formals if f is not rest and f is not others}
        leading = [name for name, f in plain.items() if f.kind is not f.KEYWORD_ONLY]
        required = [name for name, f in plain.items() if f.default is f.empty]
        return Layout(plain, leading, required, rest, others)

    @property
    def signature(self) -> str:
        return f"{self.name}({', '.join(map(_shown, self.formals))})"


def _shown(formal: inspect.Parameter) -> str:
    name = formal.name.rstrip("_")
    if formal.kind is formal.VAR_POSITIONAL:
        return f"{name}..."
    if formal.kind is formal.VAR_KEYWORD:
        return "name=value..."
    if formal.default is formal.empty:
        return name
    return f"[{name}]" if formal.default is None else f"{name}={formal.default}"


def builtin(implementation: Callable[..., Any]) -> Builtin:
    return Builtin(implementation)
