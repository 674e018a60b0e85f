"""The last value of each formula, for the next evaluation of the same program.

A sweep or a search moves a few parameters, and most formulas read none of those.
"""

from __future__ import annotations

from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

from tdsl.diagram import interpreter, kinds
from tdsl.diagram.values import Drive, Items, Value
from tdsl.language import syntax
from tdsl.language.program import Program

if TYPE_CHECKING:
    from tdsl.diagram.scope import Scope

FORMS = frozenset(
    [syntax.Sum, syntax.Product, syntax.Negation, syntax.Power, syntax.Brackets, syntax.Call]
)
PURE_FUNCTIONS = ("exp", "sqrt", "diag", "eye", "inv", "ss", "step", "ramp", "pulse", "sine")
"""They read all their arguments, and nothing else."""
_KEPT = (*kinds.TRANSFERS, Drive)
_MOST_NAMES = 200

_Names = tuple[syntax.Name, ...]


class Formulas:
    """A formula is made of numbers, names, arithmetic and pure functions, and holds no signal.

    Its value stands while each of its names has the very object as its value that it had.
    """

    def __init__(self) -> None:
        self._names: WeakKeyDictionary[syntax.Node, _Names | None] = WeakKeyDictionary()
        self._last: WeakKeyDictionary[syntax.Node, tuple[list[Value], Value]] = WeakKeyDictionary()

    def value(self, node: syntax.Expression, scope: Scope) -> Value:
        names = self._names.get(node, ())
        if names is None:
            return interpreter.evaluate(node, scope)
        if last := self._last.get(node):
            for name, before in zip(names, last[0], strict=True):
                if interpreter.evaluate(name, scope) is not before:
                    break
            else:
                return last[1]
        value = interpreter.evaluate(node, scope)
        parts = value.items if isinstance(value, Items) else (value,)
        if not all(isinstance(part, _KEPT) for part in parts):
            self._names[node] = None
        # A value that came with a warning has to be found again, to give that warning again.
        elif not scope.evaluation.warnings and (names := self._names_in(node, scope)) is not None:
            self._last[node] = [scope.lookup(name) for name in names], value
        return value

    def _names_in(self, node: syntax.Node, scope: Scope) -> _Names | None:
        """In the order in which they are read; None if it is no formula."""
        if isinstance(node, syntax.Name):
            return () if node.text == "s" else (node,)
        if type(node) not in FORMS:
            return () if isinstance(node, syntax.Number) else None
        if node not in self._names:
            self._names[node] = self._gathered(node, scope)
        return self._names[node]

    def _gathered(self, node: syntax.Node, scope: Scope) -> _Names | None:
        parts = list(node.children())
        if isinstance(node, syntax.Call):
            if node.function.text not in PURE_FUNCTIONS or scope.defines(node.function):
                return None
            parts.remove(node.function)
        found: dict[str, syntax.Name] = {}
        for part in parts:
            if (names := self._names_in(part, scope)) is None or len(found) > _MOST_NAMES:
                return None
            for name in names:
                found.setdefault(name.text, name)
        return tuple(found.values())


_by_program: WeakKeyDictionary[Program, Formulas] = WeakKeyDictionary()


def formulas_of(program: Program) -> Formulas:
    return _by_program.get(program) or _by_program.setdefault(program, Formulas())
