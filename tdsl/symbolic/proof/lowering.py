"""From conditions to formulas about polynomials."""

from __future__ import annotations

import functools
from collections.abc import Sequence

from tdsl.diagram import expression as ex
from tdsl.diagram.conditions import compare
from tdsl.diagram.expression import Scalar
from tdsl.diagram.values import Condition, Connective, IsStable, Relation, Truth
from tdsl.language.diagnostics import CannotTell, error
from tdsl.symbolic.field import is_zero
from tdsl.symbolic.proof import axioms, identities, logic
from tdsl.symbolic.proof import formulas as f
from tdsl.symbolic.proof.formulas import Formula
from tdsl.symbolic.proof.reals import ROUNDED, Reals
from tdsl.symbolic.proof.signs import Ranges
from tdsl.symbolic.rewriting import is_call, is_rounded

DIVIDES_BY_ZERO = "it divides by zero"


@functools.lru_cache(maxsize=4096, typed=True)
def is_inexact(*values: Scalar) -> bool:
    return is_rounded(*values) or any(is_call(node, "cancel") for node in ex.postorder(*values))


@functools.lru_cache(maxsize=1024, typed=True)
def is_identity(left: Scalar, right: Scalar) -> bool:
    try:
        return not is_inexact(left, right) and is_zero(ex.subtract(left, right))
    except CannotTell:
        return False


def check_comparable(leaf: Condition) -> None:
    if isinstance(leaf, Relation) and logic.is_dynamic(leaf) and leaf.operator not in ("==", "!="):
        hint = "compare a number, such as `dcgain(G)` or `abs(freq(G, w))`"
        raise error(f"`{leaf.operator}` cannot compare transfer functions", hint=hint)


def settled(leaf: Truth | Relation | IsStable) -> Condition:
    """A Truth for a relation whose sides are numbers, or are equal for all values."""
    if not isinstance(leaf, Relation):
        return leaf
    check_comparable(leaf)
    sides = leaf.left, leaf.right
    infinite = [side for side in sides if side in (float("inf"), -float("inf"))]
    if infinite:
        left, right = (side if side in infinite else ex.ZERO for side in sides)
        return compare(leaf.operator, left, right, exact=False)
    if is_inexact(*sides):
        return Truth(None, ROUNDED)
    if is_identity(*sides):
        return Truth(leaf.operator in ("==", "<=", ">="))
    if not any(isinstance(side, ex.Expr) for side in sides):
        return compare(leaf.operator, *sides, exact=True)
    return leaf


class Lowered:
    """Formulas that follow from conditions in normal form; `doubts` say what was left out."""

    def __init__(self, conditions: Sequence[Condition]) -> None:
        self.doubts: list[str] = []
        self._is_equivalent = True
        static = [logic.mapped(condition, self._static) for condition in conditions]
        self.reals = Reals(logic.scalars(*static))
        self.formulas = [self._formula(condition) for condition in static]
        self.definitions = axioms.definitions(self.reals)
        self.ranges = Ranges()

    @property
    def is_exact(self) -> bool:
        """Whether each solution of the formulas satisfies the conditions, if they are defined."""
        is_algebraic = all(map(axioms.is_algebraic, self.reals.atoms))
        return self._is_equivalent and is_algebraic and not self.doubts

    def has_contradictory_signs(self) -> bool:
        """The second round lets each formula profit from those after it."""
        return not all(map(self.ranges.learn, 2 * (self.formulas + self.definitions)))

    def reduced(self) -> list[Formula]:
        """All that is known, without the factors whose signs `ranges` has settled."""
        return [*self.ranges.facts, *map(self.ranges.simplified, self.formulas + self.definitions)]

    def _static(self, leaf: Truth | Relation | IsStable) -> Condition:
        try:
            found = settled(leaf)
            if isinstance(found, Relation) and logic.is_dynamic(found):
                self._is_equivalent &= identities.is_exact(found)
                return identities.weakened(found)
        except (CannotTell, ZeroDivisionError) as doubt:
            return Truth(None, str(doubt) or DIVIDES_BY_ZERO)
        return found

    def _formula(self, condition: Condition) -> Formula:
        match condition:
            case Connective("and" | "or" as word, operands):
                return f.joined(word == "and", map(self._formula, operands))
            case Truth(holds) if holds is not None:
                return holds
            case Truth():
                self.doubts.append(condition.detail)
            case Relation():
                try:
                    return self._relation(condition)
                except (CannotTell, ZeroDivisionError) as doubt:
                    self.doubts.append(str(doubt) or DIVIDES_BY_ZERO)
            case _:
                self._is_equivalent = False
        return True

    def _relation(self, relation: Relation) -> Formula:
        difference = self.reals.of(relation.left) - self.reals.of(relation.right)
        if relation.operator not in ("==", "!="):
            return self.reals.real(difference).compare(relation.operator)
        parts = self.reals.parts(difference)
        return f.joined(relation.operator == "==", (x.compare(relation.operator) for x in parts))
