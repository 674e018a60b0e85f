"""The typed syntax tree of a `.tds` file. Parentheses leave no node, but they keep nesting."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields
from fractions import Fraction
from typing import Literal

from tdsl.language.diagnostics import Source, Span


@dataclass(frozen=True, eq=False)
class Node:
    span: Span

    def children(self) -> Iterator[Node]:
        for member in fields(self):
            held = getattr(self, member.name)
            for item in held if isinstance(held, tuple) else (held,):
                if isinstance(item, Node):
                    yield item


class Expression(Node):
    pass


class Statement(Node):
    pass


@dataclass(frozen=True, eq=False)
class Number(Expression):
    value: Fraction


@dataclass(frozen=True, eq=False)
class Text(Expression):
    value: str


@dataclass(frozen=True, eq=False)
class Name(Expression):
    """Any identifier, `s`, `z` and `pi` included."""

    text: str


@dataclass(frozen=True, eq=False)
class Negation(Expression):
    operand: Expression


@dataclass(frozen=True, eq=False)
class Sum(Expression):
    """`a - b + c` has the signs (1, -1, 1)."""

    terms: tuple[Expression, ...]
    signs: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Product(Expression):
    """`a / b * c` has the operators ("*", "/", "*"). `5s` is a product too."""

    factors: tuple[Expression, ...]
    operators: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Power(Expression):
    base: Expression
    exponent: Expression


@dataclass(frozen=True, eq=False)
class Comparison(Expression):
    """`a < b <= c` has the operators ("<", "<="); the others are ">", ">=", "==" and "!="."""

    operands: tuple[Expression, ...]
    operators: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Near(Expression):
    """`left ~ right within tolerance`, the tolerance in percent of `right` if `percent`."""

    left: Expression
    right: Expression
    tolerance: Expression
    percent: bool


@dataclass(frozen=True, eq=False)
class Logic(Expression):
    """One operand for "not", two for "implies" and "iff", two or more for "and" and "or"."""

    operator: str
    operands: tuple[Expression, ...]


@dataclass(frozen=True, eq=False)
class Choice(Expression):
    """`chosen if condition else otherwise`"""

    chosen: Expression
    condition: Expression
    otherwise: Expression


@dataclass(frozen=True, eq=False)
class Keyword(Node):
    """`name=value` in a call."""

    name: Name
    value: Expression


@dataclass(frozen=True, eq=False)
class Call(Expression):
    function: Name
    arguments: tuple[Expression, ...]
    keywords: tuple[Keyword, ...]


@dataclass(frozen=True, eq=False)
class Index(Expression):
    base: Expression
    indices: tuple[Expression, ...]


@dataclass(frozen=True, eq=False)
class Field(Expression):
    base: Expression
    name: Name


@dataclass(frozen=True, eq=False)
class Brackets(Expression):
    """`[a, b]`; a matrix is brackets of brackets."""

    items: tuple[Expression, ...]


@dataclass(frozen=True, eq=False)
class Arrow(Expression):
    """`source -> target`, as an argument."""

    source: Expression
    target: Expression


@dataclass(frozen=True, eq=False)
class Range(Expression):
    """`first..last`, after `in`."""

    first: Expression
    last: Expression


@dataclass(frozen=True, eq=False)
class ForEach(Expression):
    """`body for variable in domain`, as an argument or a tuning goal."""

    body: Expression
    variable: Name
    domain: Expression


@dataclass(frozen=True, eq=False)
class Definition(Statement):
    """A statement that gives a name. `param a, b` and `input r, d` make one for each name."""

    name: Name


@dataclass(frozen=True, eq=False)
class Param(Definition):
    shape: tuple[Expression, ...]
    value: Expression | None


@dataclass(frozen=True, eq=False)
class Let(Definition):
    value: Expression


@dataclass(frozen=True, eq=False)
class Block(Definition):
    value: Expression


@dataclass(frozen=True, eq=False)
class Input(Definition):
    size: Expression | None


@dataclass(frozen=True, eq=False)
class Measure(Definition):
    value: Expression


@dataclass(frozen=True, eq=False)
class Derive(Definition):
    value: Expression


@dataclass(frozen=True, eq=False)
class Formal(Node):
    """One argument in the head of a rule or a diagram."""

    name: Name
    default: Expression | None


@dataclass(frozen=True, eq=False)
class Template(Definition):
    """A rule or a diagram. `doc` is the comment on the lines just above it, without the `#`."""

    formals: tuple[Formal, ...]
    body: tuple[Statement, ...]
    doc: str


@dataclass(frozen=True, eq=False)
class Rule(Template):
    pass


@dataclass(frozen=True, eq=False)
class Diagram(Template):
    results: tuple[Name, ...]


@dataclass(frozen=True, eq=False)
class Equation(Statement):
    """A signal equation; in a scenario, a drive or an override."""

    targets: tuple[Name, ...]
    value: Expression


@dataclass(frozen=True, eq=False)
class Assume(Statement):
    """`assume a, b` makes one for each condition."""

    condition: Expression


@dataclass(frozen=True, eq=False)
class Sample(Statement):
    period: Expression


@dataclass(frozen=True, eq=False)
class Output(Statement):
    names: tuple[Name, ...]


@dataclass(frozen=True, eq=False)
class Use(Statement):
    path: Text


@dataclass(frozen=True, eq=False)
class Until(Statement):
    horizon: Expression


@dataclass(frozen=True, eq=False)
class Scenario(Statement):
    name: Name
    parent: Name | None
    body: tuple[Statement, ...]


@dataclass(frozen=True, eq=False)
class Claim(Statement):
    kind: Literal["check", "prove", "refute"]
    name: Name | None
    condition: Expression


@dataclass(frozen=True, eq=False)
class Goal(Node):
    kind: Literal["require", "minimize", "maximize"]
    expression: Expression


@dataclass(frozen=True, eq=False)
class Tune(Statement):
    """`method` is a call even where the text has no brackets, as in `by search`."""

    params: tuple[Name, ...]
    method: Call
    goals: tuple[Goal, ...]


@dataclass(frozen=True, eq=False)
class File:
    source: Source
    statements: tuple[Statement, ...]
