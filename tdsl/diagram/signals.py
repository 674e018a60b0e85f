"""Signals as values: what the right side of an equation is before sizes are known."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

from tdsl.diagram.expression import Scalar
from tdsl.diagram.values import Transfer
from tdsl.language.diagnostics import Span


@dataclass(frozen=True, eq=False)
class SignalExpr:
    span: Span
    scope: tuple[str, ...]

    @property
    def sources(self) -> tuple[SignalExpr, ...]:
        return ()


@dataclass(frozen=True, eq=False)
class External(SignalExpr):
    name: str
    size: int


@dataclass(frozen=True, eq=False)
class Named(SignalExpr):
    """Its equation is read late, since it may feed back.

    `company` gives the other signals of the same reusable diagram, which count even if unread.
    """

    name: str
    define: Callable[[], SignalExpr] = field(repr=False)
    company: Callable[[], list[SignalExpr]] = field(repr=False)

    @cached_property
    def sources(self) -> tuple[SignalExpr, ...]:
        return (self.define(),)


@dataclass(frozen=True, eq=False)
class Level(SignalExpr):
    levels: tuple[Scalar, ...]


@dataclass(frozen=True, eq=False)
class Operation(SignalExpr):
    operands: tuple[SignalExpr, ...]

    @property
    def sources(self) -> tuple[SignalExpr, ...]:
        return self.operands


@dataclass(frozen=True, eq=False)
class Through(Operation):
    name: str
    gain: Transfer
    is_named: bool


@dataclass(frozen=True, eq=False)
class Combination(Operation):
    signs: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Component(Operation):
    index: int


@dataclass(frozen=True, eq=False)
class Stacked(Operation):
    pass


@dataclass(frozen=True, eq=False)
class Element(Operation):
    function: str
    settings: tuple[Transfer, ...]
