"""Rearranging conditions."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace

from tdsl.diagram import expression as ex
from tdsl.diagram.conditions import connect, params_in
from tdsl.diagram.evaluating import substitute
from tdsl.diagram.expression import Expr, Scalar
from tdsl.diagram.graph import Block, Diagram
from tdsl.diagram.values import Condition, Connective, IsStable, Relation, Truth, each, entries

TRUE, FALSE = Truth(True), Truth(False)

_OPPOSITE = {"<": ">=", "<=": ">", ">": "<=", ">=": "<", "==": "!=", "!=": "=="}


def all_of(parts: Iterable[Condition]) -> Condition:
    return connect("and", [x for part in parts for x in split(part, "and")])


def any_of(parts: Iterable[Condition]) -> Condition:
    return connect("or", [x for part in parts for x in split(part, "or")])


def negated(condition: Condition) -> Condition:
    return normal(condition, holds=False)


def split(condition: Condition, word: str) -> tuple[Condition, ...]:
    is_joined = isinstance(condition, Connective) and condition.operator == word
    return condition.operands if isinstance(condition, Connective) and is_joined else (condition,)


def versus_zero(value: Scalar, operator: str) -> Relation:
    return Relation(operator, value, ex.ZERO)


def normal(condition: Condition, holds: bool = True) -> Condition:
    """The condition or its opposite, in `and` and `or`. `not` is left only before `stable()`."""
    match condition:
        case Relation():
            return (
                condition if holds else replace(condition, operator=_OPPOSITE[condition.operator])
            )
        case Connective("not", (only,)):
            return normal(only, not holds)
        case Connective("implies", (premise, conclusion)):
            parts = [normal(premise, not holds), normal(conclusion, holds)]
            return any_of(parts) if holds else all_of(parts)
        case Connective("iff", (left, right)):
            sides = ([normal(left, way), normal(right, way == holds)] for way in (True, False))
            return any_of(map(all_of, sides))
        case Connective(word, operands):
            join = all_of if (word == "and") == holds else any_of
            return join(normal(operand, holds) for operand in operands)
    return condition if holds else connect("not", [condition])


def leaves(*conditions: Condition) -> Iterator[Truth | Relation | IsStable]:
    for condition in conditions:
        if isinstance(condition, Connective):
            yield from leaves(*condition.operands)
        else:
            yield condition


def questions(*conditions: Condition) -> list[IsStable]:
    return list(dict.fromkeys(leaf for leaf in leaves(*conditions) if isinstance(leaf, IsStable)))


def symbols(*conditions: Condition) -> list[ex.Symbol]:
    """The parameters, in alphabetical order."""
    names = frozenset().union(*map(params_in, conditions))
    return [ex.symbol(name) for name in sorted(names, key=lambda name: (name.lower(), name))]


def mapped(
    condition: Condition, change: Callable[[Truth | Relation | IsStable], Condition]
) -> Condition:
    if not isinstance(condition, Connective):
        return change(condition)
    parts = [mapped(operand, change) for operand in condition.operands]
    joins = {"and": all_of, "or": any_of}
    word = condition.operator
    return joins[word](parts) if word in joins else connect(word, parts)


def is_undecided(condition: Condition) -> bool:
    return isinstance(condition, Truth) and condition.holds is None


def is_dynamic(relation: Relation) -> bool:
    return ex.is_dynamic(relation.left) or ex.is_dynamic(relation.right)


def gains(diagram: Diagram) -> list[Scalar]:
    return [x for node in diagram.nodes if isinstance(node, Block) for x in entries(node.gain)]


def scalars(*conditions: Condition) -> Iterator[Scalar]:
    """Both sides of each relation, and the gains of each diagram."""
    for leaf in leaves(*conditions):
        if isinstance(leaf, Relation):
            yield from (leaf.left, leaf.right)
        elif isinstance(leaf, IsStable):
            yield from gains(leaf.diagram)


def substituted(condition: Condition, values: Mapping[Expr, Scalar]) -> Condition:
    names = {name for symbol in values for name in symbol.params}

    def changed(value: Scalar) -> Scalar:
        return (
            substitute(value, values) if isinstance(value, Expr) and value.params & names else value
        )

    def change(leaf: Truth | Relation | IsStable) -> Condition:
        if isinstance(leaf, Relation):
            return Relation(leaf.operator, changed(leaf.left), changed(leaf.right))
        if isinstance(leaf, Truth) or not leaf.diagram.params & names:
            return leaf
        diagram = leaf.diagram
        nodes = tuple(
            replace(node, gain=each(node.gain, changed)) if isinstance(node, Block) else node
            for node in diagram.nodes
        )
        period = None if diagram.period is None else changed(diagram.period)
        return replace(leaf, diagram=replace(diagram, nodes=nodes, period=period))

    return mapped(condition, change)


def bearing_on(subject: Condition, hypotheses: Sequence[Condition]) -> list[Condition]:
    """The hypotheses that share a parameter with the subject, or with one that does."""
    names = set(params_in(subject))
    apart = [found for found in map(params_in, hypotheses) if found]
    while linked := [found for found in apart if found & names]:
        names.update(*linked)
        apart = [found for found in apart if found not in linked]
    return [hypothesis for hypothesis in hypotheses if params_in(hypothesis) & names]
