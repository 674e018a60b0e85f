"""Rational functions laid out as an engineer would write them: factored, and collected in `s`."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

from tdsl.diagram import expression as ex
from tdsl.diagram.expression import Expr, Scalar
from tdsl.symbolic import generators, ratio
from tdsl.symbolic.enclosure import (
    complex_roots,
    with_constants_approximated,
    with_constants_rounded,
)
from tdsl.symbolic.field import Field
from tdsl.symbolic.generators import Generator
from tdsl.symbolic.ordering import COLLECTING, TermOrder, is_exponential, is_lag
from tdsl.symbolic.ratio import Polynomial, Ratio
from tdsl.symbolic.scaling import Scaling

_FACTORED_TERMS = 20_000
_FACTORED_DEGREE = 120
_CROWDED = 10**4


_ROUNDING = 1e-12


@dataclass
class Factor:
    polynomial: Polynomial
    power: int


@functools.lru_cache(maxsize=4096)
def _factored_formula(value: Expr) -> Scalar:
    field = Field([value])
    return Layout(field).factored(field.element(value))


def factored(value: Scalar) -> Scalar:
    """Raises ZeroDivisionError if the value divides by something that is identically zero."""
    return _factored_formula(value) if isinstance(value, Expr) else value


def factored_with_floats(value: Scalar) -> Scalar:
    """With constants such as `exp(-1)` rounded, once all that depends on their digits is done."""
    field = Field([formula := with_constants_approximated(value)])
    field.rounded = True
    return with_constants_rounded(Layout(field).factored(field.element(formula)))


def irreducible_factors(polynomial: Polynomial) -> list[Factor]:
    """Monic factors. A polynomial too large to factor in good time is only freed of its content."""
    monomial = polynomial.term_content()
    rest = polynomial / monomial
    parts = [
        (g, int(n)) for g, n in zip(monomial.context().gens(), monomial.degrees(), strict=True)
    ]
    degrees = list(rest.degrees())
    if max(degrees) > _FACTORED_DEGREE:
        coefficients = ratio.by_power(rest, degrees.index(max(degrees))).values()
        common = functools.reduce(lambda a, b: a.gcd(b), coefficients)
        parts += [(f.polynomial, f.power) for f in irreducible_factors(common)]
        parts.append((rest / common, 1))
    elif len(rest) > _FACTORED_TERMS:
        parts.append((rest, 1))
    else:
        parts += rest.factor()[1]
    return [Factor(ratio.monic(p), int(n)) for p, n in parts if n and not p.is_constant()]


class Layout:
    def __init__(self, field: Field) -> None:
        self.field = field
        self._order = TermOrder(field)
        self._scaling = Scaling(field, self._order)
        self._factored: dict[str, list[Factor]] = {}
        self._sums: dict[tuple[str, tuple[int, ...]], Scalar] = {}

    def factored(self, value: Ratio, times: Sequence[int] = ()) -> Scalar:
        """The value, multiplied by the monomial with the powers `times`."""
        if not value:
            return self.field.number(ex.ZERO)
        top, bottom = value.top.term_content(), value.bottom.term_content()
        powers = [int(m - n) for m, n in zip(top.degrees(), bottom.degrees(), strict=True)]
        for index, power in enumerate(times):
            powers[index] += power
        above, below = self._factors(value.top / top), self._factors(value.bottom / bottom)
        factors = above + [Factor(f.polynomial, -f.power) for f in below]
        gain = _leading(value.top) / math.prod(_leading(f.polynomial) ** f.power for f in factors)
        if self.field.rounded:
            gain *= _cancel_near_equals(factors)
        if gain < 0 and self._turn_one_round(factors):
            gain = -gain
        return self._product(Fraction(gain), powers, factors)

    def zeros_only(self, value: Ratio) -> Scalar:
        """The value without its factors that cannot vanish as `s` or `z` varies."""
        parts: list[Scalar] = []
        for polynomial, sign in ((value.top, 1), (value.bottom, -1)):
            monomial = polynomial.term_content()
            pairs = zip(self.field.generators, monomial.degrees(), strict=False)
            powers = [sign * int(n) * (g.is_dynamic and not g.is_delay) for g, n in pairs]
            parts += self._monomial(powers)
            for factor in self._factors(polynomial / monomial):
                held = self.field.generators_of(factor.polynomial)
                if any(generator.is_dynamic for generator in held):
                    in_z = any(generator.base is ex.Z for generator in held)
                    shown = self._monic(factor.polynomial) if in_z else self._sum(factor.polynomial)
                    parts.append(ex.power(shown, Fraction(sign * factor.power)))
        return ex.multiply(*parts)

    def _monic(self, polynomial: Polynomial) -> Scalar:
        mask = [generator.is_dynamic for generator in self.field.generators]
        groups = self._order.groups(polynomial, mask)
        leading = groups[0][1]
        return ex.add(*(self.factored(Ratio.of(part, leading), key) for key, part in groups))

    def _factors(self, polynomial: Polynomial) -> list[Factor]:
        """Each scaled for reading, the constant ones first."""
        if polynomial.is_constant():
            return []
        if (key := str(polynomial)) not in self._factored:
            self._factored[key] = self._new_factors(polynomial)
        return [Factor(factor.polynomial, factor.power) for factor in self._factored[key]]

    def _new_factors(self, polynomial: Polynomial) -> list[Factor]:
        families: dict[Any, list[Polynomial]] = {}
        for factor in irreducible_factors(polynomial):
            held = tuple(self.field.generators_of(factor.polynomial))
            families.setdefault((held, factor.power), []).append(factor.polynomial)
        factors = []
        for (held, power), members in families.items():
            # `1 - exp(-2*L*s)` and `z^20 - 1` read better whole.
            whole = functools.reduce(ratio.times, members)
            is_constant = not any(g.is_dynamic for g in held)
            slack = int(is_constant or any(is_exponential(g) or g.is_root for g in held))
            joined = len(whole) < max(map(len, members)) + slack
            parts = [x for p in ([whole] if joined else members) for x in self._safe_to_round(p)]
            factors += [Factor(self._scaling.scaled(part), power) for part in parts]
        return sorted(factors, key=self._place)

    def _safe_to_round(self, polynomial: Polynomial) -> list[Polynomial]:
        """Fast sampling crowds roots near z = 1, where only factors keep them when rounded."""
        if not self.field.rounded or self.field.generators_of(polynomial) != [Generator(ex.Z)]:
            return [polynomial]
        by_degree = {sum(powers): c for powers, c in ratio.terms(polynomial)}
        net = sum(by_degree.values(), Fraction(0))
        is_crowded = sum(map(abs, by_degree.values())) > _CROWDED * abs(net)
        if not is_crowded or not 2 < max(by_degree) <= _FACTORED_DEGREE:
            return [polynomial]
        z = self.field.element(ex.Z).top
        roots = complex_roots([by_degree.get(k, ex.ZERO) for k in range(max(by_degree) + 1)])
        gaps = [(z - ratio.to_flint(x), ratio.to_flint(y)) for x, y in roots if y >= 0]
        return [gap**2 + y**2 if y else gap for gap, y in gaps]

    def _place(self, factor: Factor) -> tuple[bool, bool, int]:
        held = self.field.generators_of(factor.polynomial)
        return any(g.is_dynamic for g in held), any(map(is_lag, held)), len(factor.polynomial)

    def _turn_one_round(self, factors: list[Factor]) -> bool:
        """Write `b - a` for `-(a - b)`, if there is such a factor."""
        for factor in factors:
            signs = {c > 0 for c in factor.polynomial.coeffs()}
            held = self.field.generators_of(factor.polynomial)
            is_free = len(signs) == 2 and not any(g.is_dynamic and not g.is_delay for g in held)
            is_kept = self.field.is_dynamic(factor.polynomial) and self._scaling.written(
                factor.polynomial
            )
            if factor.power % 2 and is_free and not is_kept:
                factor.polynomial = -factor.polynomial
                return True
        return False

    def _product(self, gain: Fraction, powers: list[int], factors: list[Factor]) -> Scalar:
        pairs = list(zip(self.field.generators, powers, strict=False))
        delays = [n * generator.is_delay for generator, n in pairs]
        sums = []
        for factor in factors:
            shift: list[int] = []
            # exp(a*s)*(exp(-a*s) + exp(-b*s)) is 1 + exp(-(b - a)*s).
            if factor.power == 1 and min(delays, default=0) < 0 <= -max(delays):
                degrees = factor.polynomial.degrees()
                if all(degree >= -n for degree, n in zip(degrees, delays, strict=False)):
                    shift, delays = delays, [0] * len(delays)
                    powers = [n - moved for n, moved in zip(powers, shift, strict=True)]
            sums.append(ex.power(self._sum(factor.polynomial, shift), Fraction(factor.power)))
        parts = [*self._monomial(powers), *sums]
        return ex.multiply(self.field.number(gain), *sorted(parts, key=_reading_order))

    def _sum(self, polynomial: Polynomial, shift: Sequence[int] = ()) -> Scalar:
        if (key := (str(polynomial), tuple(shift))) not in self._sums:
            self._sums[key] = self._new_sum(polynomial, shift)
        return self._sums[key]

    def _new_sum(self, polynomial: Polynomial, shift: Sequence[int]) -> Scalar:
        held = self.field.generators_of(polynomial)
        kind = next(kind for kind in COLLECTING if any(map(kind, held)))
        terms = []
        for key, part in self._order.groups(polynomial, [kind(g) for g in self.field.generators]):
            powers = [n + shift[k] for k, n in enumerate(key)] if shift else key
            if not any(powers) and len(part) > 1 and _is_irreducible(part):
                terms.append(self._sum(part))
            else:
                terms.append(self.factored(Ratio.of(part), powers))
        if kind is not COLLECTING[1] or len(terms) == 2:
            terms.insert(
                0, terms.pop(next((k for k, x in enumerate(terms) if not is_negated(x)), 0))
            )
        return ex.add(*terms)

    def _monomial(self, powers: Sequence[int]) -> list[Scalar]:
        exponents: dict[tuple[Scalar | None, bool], list[Scalar]] = {}
        for (base, term), amount in self.field.exponents(powers).items():
            times = self.field.number(amount) if base is None else amount
            exponents.setdefault((base, ex.is_dynamic(term)), []).append(ex.multiply(times, term))
        parts: list[Scalar] = []
        of_numbers: dict[Scalar, Scalar] = {}
        for (base, _), terms in exponents.items():
            exponent = factored(ex.add(*terms))
            size = _without_sign(exponent)
            if isinstance(base, Fraction) and base > 0:
                signed = 1 / base if is_negated(exponent) else base
                of_numbers[size] = ex.multiply(of_numbers.get(size, ex.ONE), signed)
            elif base is None or base is ex.Z or not isinstance(exponent, Expr):
                parts.append(generators.raised(self._inside(base), exponent))
            else:
                way = ex.MINUS_ONE if is_negated(exponent) else ex.ONE
                parts.append(ex.power(generators.raised(self._inside(base), size), way))
        return parts + [ex.power(base, exponent) for exponent, base in of_numbers.items()]

    @staticmethod
    def _inside(base: Scalar | None) -> Scalar | None:
        if isinstance(base, ex.Apply) and base.function != "exp":
            return ex.apply(base.function, *map(factored, base.operands))
        return base if base is None or isinstance(base, ex.Symbol) else factored(base)


def is_negated(value: Scalar) -> bool:
    """Whether it is written with a leading minus."""
    first = value.operands[0] if isinstance(value, ex.Product) else value
    return isinstance(first, Fraction | float) and first < 0


def _without_sign(value: Scalar) -> Scalar:
    return ex.negate(value) if is_negated(value) else value


def _reading_order(factor: Scalar) -> tuple[int, int]:
    """Gains, then powers of `s`, then polynomials in it, then delays."""
    base = factor.base if isinstance(factor, ex.Power) else factor
    kind = 2 if isinstance(base, ex.Apply) else int(isinstance(base, ex.Sum))
    return ex.is_dynamic(factor), kind


def _leading(polynomial: Polynomial) -> Fraction:
    return ratio.from_flint(polynomial.leading_coefficient())


def _is_irreducible(polynomial: Polynomial) -> bool:
    return sum(factor.power for factor in irreducible_factors(polynomial)) == 1


def _cancel_near_equals(factors: list[Factor]) -> Fraction:
    """Remove factors above and below that agree to rounding error; returns their quotient."""
    gain = ex.ONE
    for above in factors:
        for below in factors:
            if above.power > 0 > below.power and _agree(above.polynomial, below.polynomial):
                shared = min(above.power, -below.power)
                gain *= (_leading(above.polynomial) / _leading(below.polynomial)) ** shared
                above.power -= shared
                below.power += shared
    factors[:] = [factor for factor in factors if factor.power]
    return gain


def _agree(left: Polynomial, right: Polynomial) -> bool:
    pairs = zip(ratio.terms(ratio.monic(left)), ratio.terms(ratio.monic(right)), strict=True)
    return left.monoms() == right.monoms() and all(
        abs(a / b - 1) < _ROUNDING for (_, a), (_, b) in pairs
    )
