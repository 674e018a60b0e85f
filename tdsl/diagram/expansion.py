"""Keeping count while definitions and calls expand, to stop those that would never end."""

from __future__ import annotations

from itertools import dropwhile

from tdsl import limits
from tdsl.language.diagnostics import Diagnostic, ModelError, Span, error


class Expansion:
    """An `owner` is the store of values that a name belongs to."""

    def __init__(self) -> None:
        self._open: dict[tuple[int, str], None] = {}
        self._steps = 0
        self._instances: dict[tuple[tuple[str, ...], str], int] = {}

    def spend(self, steps: int) -> None:
        self._steps += max(steps, 0)
        if self._steps > limits.EVALUATION_STEPS:
            raise error(f"the model expands past the limit of {limits.EVALUATION_STEPS} terms")

    def instance_name(self, path: tuple[str, ...], diagram: str) -> str:
        """`smith` for the first call of that diagram here, then `smith#2`, and so on."""
        count = self._instances[path, diagram] = self._instances.get((path, diagram), 0) + 1
        return diagram if count == 1 else f"{diagram}#{count}"

    def is_open(self, owner: object, name: str) -> bool:
        return (id(owner), name) in self._open

    def opened(self, owner: object, name: str, span: Span | None) -> Expansion:
        """Within a `with`, marks a definition as open, to catch one that rests on itself."""
        key = (id(owner), name)
        if key in self._open:
            circle = [entry for _, entry in dropwhile(key.__ne__, self._open)]
            message = f"circular definition: {' -> '.join([*circle, name])}"
            raise ModelError(Diagnostic(message, span, "only signal equations may form a loop"))
        if len(self._open) > limits.DEFINITION_DEPTH:
            limit = limits.DEFINITION_DEPTH
            raise error(f"definitions rest on one another past the limit of {limit} deep", span)
        self._open[key] = None
        return self

    def __enter__(self) -> None:
        pass

    def __exit__(self, *raised: object) -> None:
        self._open.popitem()
