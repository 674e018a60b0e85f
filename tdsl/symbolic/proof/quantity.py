"""Quotients of polynomials that mix with numbers, and can be compared."""

from __future__ import annotations

from fractions import Fraction
from typing import TypeAlias

from tdsl.symbolic.proof.formulas import SIGNS, Formula, Polynomial, has_sign, variables
from tdsl.symbolic.ratio import Ratio, to_flint

Operand: TypeAlias = Ratio | Fraction | int


class Quantity(Ratio):
    @staticmethod
    def of(top: Polynomial, bottom: Polynomial | None = None) -> Quantity:
        return _quantity(Ratio.of(top, bottom))

    def _lifted(self, other: Operand) -> Ratio:
        if isinstance(other, Ratio):
            return other
        return Ratio.of(self.top.context().constant(to_flint(other)))

    def __add__(self, other: Operand) -> Quantity:
        return _quantity(super().__add__(self._lifted(other)))

    def __neg__(self) -> Quantity:
        return Quantity(-self.top, self.bottom)

    def __sub__(self, other: Operand) -> Quantity:
        return self + -other

    def __mul__(self, other: Operand) -> Quantity:
        return _quantity(super().__mul__(self._lifted(other)))

    def __truediv__(self, other: Operand) -> Quantity:
        return self * self._lifted(other) ** -1

    def __pow__(self, exponent: int) -> Quantity:
        return _quantity(super().__pow__(exponent))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Ratio) and (self.top, self.bottom) == (other.top, other.bottom)

    def __hash__(self) -> int:
        return hash((str(self.top), str(self.bottom)))

    @property
    def variables(self) -> set[int]:
        return {*variables(self.top), *variables(self.bottom)}

    def compare(self, operator: str, other: Operand = 0) -> Formula:
        """Meaningful only where no denominator vanishes."""
        difference = self - other
        if operator in ("==", "!="):
            return has_sign([difference.top], SIGNS[operator])
        return has_sign([difference.top, difference.bottom], SIGNS[operator])

    def is_defined(self) -> Formula:
        return has_sign([self.bottom], SIGNS["!="])


def _quantity(ratio: Ratio) -> Quantity:
    return Quantity(ratio.top, ratio.bottom)
