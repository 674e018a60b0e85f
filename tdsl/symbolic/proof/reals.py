"""Expressions without `s` or `z` as quotients of polynomials in real variables.

Each parameter is a variable, and so is each atom: `exp(x)`, a root, `abs(x)` and the like. Unlike
the generators of a `Field` they are all real, and `axioms` can state their ranges.
"""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction

from flint import fmpq_mpoly_ctx

from tdsl.diagram import expression as ex
from tdsl.diagram.expression import Expr, Scalar
from tdsl.language.diagnostics import CannotTell
from tdsl.symbolic.proof import formulas as f
from tdsl.symbolic.proof.formulas import Polynomial
from tdsl.symbolic.proof.quantity import Quantity
from tdsl.symbolic.ratio import from_flint, to_flint

ROUNDED = "it holds a rounded number, and a proof needs exact ones"
_SMALL = 12
_ATOMS_PER_CALL = 6


@dataclass(frozen=True)
class Atom:
    """A variable of the ring; `function` is "symbol" for a parameter, pi and sqrt(-1)."""

    function: str
    arguments: tuple[Quantity, ...]
    meaning: Scalar
    value: Quantity


@dataclass(frozen=True)
class Angle:
    cos: Quantity
    sin: Quantity


class Reals:
    """A ring with room for these expressions."""

    def __init__(self, values: Iterable[Scalar]) -> None:
        nodes = list(ex.postorder(*values))
        symbols = {node.name: node for node in nodes if isinstance(node, ex.Symbol)}
        room = len(symbols) + 8 + _ATOMS_PER_CALL * sum(map(_needs_atoms, nodes))
        self._ring = fmpq_mpoly_ctx.get(("x", room), "lex")
        self._indices: dict[object, int] = {}
        self._known: dict[Expr, Quantity] = {}
        self._vanishing: list[Polynomial] = []
        self.atoms: list[Atom] = []
        self.exponentials: dict[Quantity, Quantity] = {}
        self.angles: dict[Quantity, Angle] = {}
        self.one = Quantity.of(self._ring.constant(1))
        self._j = self.of(ex.J)
        self._vanishing.append(self._j.top**2 + 1)
        for name in sorted(symbols):
            self.of(symbols[name])

    @property
    def params(self) -> dict[int, ex.Symbol]:
        symbols = ((index, atom.meaning) for index, atom in enumerate(self.atoms))
        return {index: x for index, x in symbols if isinstance(x, ex.Symbol) and x.params}

    def of(self, value: Scalar) -> Quantity:
        """Raises ZeroDivisionError where a divisor is zero for all values."""
        if not isinstance(value, Expr):
            return self._number(value)
        if value not in self._known:
            for node in ex.postorder(value):
                if node not in self._known:
                    self._known[node] = self._reduced(self._translated(node))
        return self._known[value]

    def parts(self, ratio: Quantity) -> tuple[Quantity, Quantity]:
        """The real and the imaginary part."""
        if 0 not in ratio.variables:
            return ratio, self.one * 0
        below, imaginary = _split(ratio.bottom)
        ratio = self._reduced(Quantity.of(ratio.top * (below - imaginary * self._j.top)))
        bottom = self._reduced(Quantity.of(below**2 + imaginary**2))
        real, imaginary = _split(ratio.top)
        return Quantity.of(real) / bottom, Quantity.of(imaginary) / bottom

    def real(self, ratio: Quantity) -> Quantity:
        real, imaginary = self.parts(ratio)
        if imaginary:
            raise CannotTell("a complex number stands where a real one is needed")
        return real

    def expanded(self, polynomial: Polynomial) -> Scalar:
        present = f.variables(polynomial)
        terms = []
        for exponents, coefficient in polynomial.terms():
            powers = [(self.atoms[x].meaning, int(exponents[x])) for x in present]
            factors = [ex.power(base, Fraction(n)) for base, n in powers if n]
            terms.append(ex.multiply(from_flint(coefficient), *factors))
        return ex.add(*terms)

    def scalar(self, ratio: Quantity) -> Scalar:
        """The expression, factored."""
        factors: list[Scalar] = []
        for polynomial, side in ((ratio.top, 1), (ratio.bottom, -1)):
            constant, found = polynomial.factor()
            factors.append(from_flint(constant) ** side)
            factors += [ex.power(self.expanded(p), Fraction(side * n)) for p, n in found]
        return ex.multiply(*factors)

    def _number(self, number: ex.Number) -> Quantity:
        if isinstance(number, Fraction):
            return Quantity.of(self._ring.constant(to_flint(number)))
        raise CannotTell(ROUNDED if math.isfinite(abs(number)) else "it holds an infinite value")

    def _reduced(self, ratio: Quantity) -> Quantity:
        top, bottom = ratio.top, ratio.bottom
        for zero in self._vanishing:
            top, bottom = top % zero, bottom % zero
        return ratio if (top, bottom) == (ratio.top, ratio.bottom) else Quantity.of(top, bottom)

    def _atom(self, function: str, *arguments: Quantity, meaning: Scalar | None = None) -> Quantity:
        key = meaning if function == "symbol" else (function, arguments)
        if key not in self._indices:
            if len(self.atoms) == self._ring.nvars():
                raise CannotTell("it holds too many different functions")
            if meaning is None:
                operands = [self.scalar(argument) for argument in arguments]
                is_power = function in ("root", "power")
                meaning = ex.power(*operands) if is_power else ex.apply(function, *operands)
            self._indices[key] = len(self.atoms)
            value = Quantity.of(self._ring.gen(len(self.atoms)))
            self.atoms.append(Atom(function, arguments, meaning, value))
        return self.atoms[self._indices[key]].value

    def _translated(self, node: Expr) -> Quantity:
        if isinstance(node, ex.Symbol):
            return self._atom("symbol", meaning=node)
        if isinstance(node, ex.Implicit):
            return self.of(node.explicit())
        operands = [self.of(operand) for operand in node.operands]
        if isinstance(node, ex.Power):
            return self._power(*operands)
        if isinstance(node, ex.Apply):
            return self._applied(node.function, operands)
        return functools.reduce(
            operator.add if isinstance(node, ex.Sum) else operator.mul, operands
        )

    def _power(self, base: Quantity, exponent: Quantity) -> Quantity:
        fixed = exponent.as_number()
        if fixed is not None and fixed.denominator == 1:
            return base**fixed.numerator
        base, exponent = self.real(base), self.real(exponent)
        if fixed is not None and fixed.denominator <= _SMALL:
            return self._atom("root", base, self.one / fixed.denominator) ** fixed.numerator
        return self._atom("power", base, exponent)

    def _applied(self, function: str, arguments: list[Quantity]) -> Quantity:
        x = arguments[0]
        if function == "cancel":
            raise CannotTell("`cancel` works to a tolerance, and a proof needs exact values")
        if function == "exp":
            return self.exp(x)
        real, imaginary = self.parts(x)
        if function in ("re", "im"):
            return real if function == "re" else imaginary
        if function == "abs" and imaginary:
            return self._atom("root", self._reduced(real**2 + imaginary**2), self.one / 2)
        x = self.real(x)
        if function == "tanh":
            return (self.exp(x) ** 2 - 1) / (self.exp(x) ** 2 + 1)
        if function in ("sin", "cos", "tan"):
            angle = self._angle(x)
            if function == "tan":
                return angle.sin / angle.cos
            return angle.sin if function == "sin" else angle.cos
        return self._atom(function, *map(self.real, arguments))

    def log(self, x: Quantity) -> Quantity:
        return self._atom("log", x)

    def exp(self, x: Quantity) -> Quantity:
        """A product with one atom for each term of x, so that exp(a + b) meets exp(a)*exp(b)."""
        result = self.one
        real, imaginary = self.parts(x)
        for unit, count in self._terms(real):
            result *= self.exponentials.setdefault(unit, self._atom("exp", unit)) ** count
        if real:
            self.exponentials.setdefault(real, result)
        if not imaginary:
            return result
        angle = self._angle(imaginary)
        return result * (angle.cos + self._j * angle.sin)

    def _angle(self, x: Quantity) -> Angle:
        turn = self.one
        for unit, count in self._terms(x):
            angle = self._unit_angle(unit)
            step = angle.cos + self._j * angle.sin * f.sign_of(count)
            turn = self._reduced(turn * step ** abs(count))
        return self.angles.setdefault(x, Angle(*self.parts(turn)))

    def _unit_angle(self, unit: Quantity) -> Angle:
        quarters = (unit / self.of(ex.PI) * 2).as_number()
        if quarters is not None and quarters.denominator == 1:
            return Angle(*self.parts(self._reduced(self._j ** (quarters.numerator % 4))))
        angle = Angle(self._atom("cos", unit), self._atom("sin", unit))
        circle = angle.cos.top**2 + angle.sin.top**2 - 1
        if circle not in self._vanishing:
            self._vanishing.append(circle)
        return self.angles.setdefault(unit, angle)

    def _terms(self, x: Quantity) -> Iterator[tuple[Quantity, int]]:
        """x as a sum of small whole multiples of terms."""
        for exponents, coefficient in x.top.terms():
            is_whole = coefficient.q == 1 and abs(coefficient) <= _SMALL
            count = int(coefficient.p) if is_whole else f.sign_of(coefficient)
            yield Quantity.of(self._ring.term(coefficient / count, exponents), x.bottom), count


def _needs_atoms(node: Expr) -> bool:
    if isinstance(node, ex.Power):
        return not (isinstance(node.exponent, Fraction) and node.exponent.denominator == 1)
    return isinstance(node, ex.Apply | ex.Implicit)


def _split(polynomial: Polynomial) -> tuple[Polynomial, Polynomial]:
    imaginary, real = divmod(polynomial, polynomial.context().gen(0))
    return real, imaginary
