"""Whether a condition holds at one point, with certainty."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction

from tdsl.diagram import expression as ex
from tdsl.diagram.evaluating import substitute
from tdsl.diagram.expression import Expr, Scalar
from tdsl.diagram.kinds import number_text
from tdsl.diagram.values import Condition, IsStable, Relation, Truth
from tdsl.language.diagnostics import CannotTell, ModelError
from tdsl.symbolic.proof import intervals, logic, roots
from tdsl.symbolic.proof.formulas import SIGNS
from tdsl.symbolic.proof.intervals import Valuation
from tdsl.symbolic.proof.lowering import is_identity, settled
from tdsl.symbolic.proof.stability import stability
from tdsl.symbolic.proof.texts import short_text
from tdsl.symbolic.ratio import to_flint

_PROBES = [Fraction(x) for x in ("1", "2", "3", "0.5", "0.13", "7.7", "0.001", "0.000001", "1000")]
_NO_VALUE = (CannotTell, ModelError, ZeroDivisionError, OverflowError)


@dataclass(frozen=True)
class Witness:
    """Values of the parameters, each a number or a constant such as exp(-2).

    A parameter in `algebraic` stands for the root, next to its value, of the polynomial with these
    coefficients, by rising power.
    """

    values: Mapping[Expr, Scalar]
    algebraic: Mapping[Expr, tuple[int, ...]] = field(default_factory=dict)


def sample_counts(conditions: list[Condition]) -> list[Scalar]:
    """The exponents of `z` that hold parameters."""
    nodes = ex.postorder(*logic.scalars(*conditions))
    return [x.exponent for x in nodes if isinstance(x, ex.Power) and x.base is ex.Z and x.params]


class Point:
    def __init__(self, values: Mapping[Expr, Scalar]) -> None:
        self._values = values
        constants = Valuation({})
        self._enclosures = {symbol: constants.of(value) for symbol, value in values.items()}
        self.valuation = Valuation(self._enclosures)

    def satisfies(self, conditions: list[Condition]) -> bool:
        """False also where it cannot be confirmed, or a delay is no whole number of samples."""
        if not all(intervals.is_whole(self.valuation.of(x)) for x in sample_counts(conditions)):
            return False
        cheap_first = sorted(conditions, key=lambda condition: bool(logic.questions(condition)))
        return all(self.truth(condition).holds for condition in cheap_first)

    def truth(self, condition: Condition) -> Truth:
        found = logic.mapped(condition, self._leaf)
        assert isinstance(found, Truth)
        return found

    def probe(self, relation: Relation) -> tuple[Fraction, Valuation] | None:
        """A value of `s` or `z` at which the two sides differ."""
        for place in _PROBES:
            valuation = Valuation(self._enclosures | dict.fromkeys((ex.S, ex.Z), to_flint(place)))
            if intervals.is_nonzero(valuation.of(ex.subtract(relation.left, relation.right))):
                return place, valuation
        return None

    def _leaf(self, leaf: Truth | Relation | IsStable) -> Truth:
        try:
            found = settled(leaf)
            if isinstance(found, IsStable):
                return self._stable(found)
            if isinstance(found, Relation):
                return Truth(self._relation(found))
        except _NO_VALUE:
            return Truth(None)
        return self.truth(found) if not isinstance(found, Truth) else found

    def _relation(self, relation: Relation) -> bool | None:
        difference = ex.subtract(relation.left, relation.right)
        if logic.is_dynamic(relation):
            if self.probe(relation):
                return relation.operator == "!="
        else:
            value = self.valuation.of(difference)
            if not intervals.is_finite(value):
                return None
            if (sign := intervals.sign(value)) is not None:
                return sign in SIGNS[relation.operator]
            if intervals.is_nonzero(value):
                return {"==": False, "!=": True}.get(relation.operator)
        if is_identity(substitute(difference, self._values), ex.ZERO):
            return 0 in SIGNS[relation.operator]
        return None

    def _stable(self, question: IsStable) -> Truth:
        """The diagram is derived again, because a pole may cancel at these values."""
        fixed = logic.substituted(question, self._values)
        assert isinstance(fixed, IsStable)
        found = stability(fixed)
        if found.function is None or not self.truth(logic.all_of(found.needs)).holds:
            return Truth(None)
        holds = self.truth(found.condition).holds
        is_continuous = isinstance(found.function, Expr) and not found.function.has_z
        if holds is None and is_continuous and (root := roots.unstable_root(found.function)):
            return Truth(
                False, f", with a root at s = {number_text(root if root.imag else root.real)}"
            )
        text = short_text(found.function)
        return Truth(holds, f", with the characteristic function {text}" if text else "")
