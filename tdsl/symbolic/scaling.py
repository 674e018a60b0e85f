"""Which multiple of a factor reads best: `40.2*s + 1`, not `s + 5/201`."""

from __future__ import annotations

import math
from fractions import Fraction

from tdsl.diagram import expression as ex
from tdsl.diagram.expression import Number
from tdsl.symbolic import ratio
from tdsl.symbolic.field import Field
from tdsl.symbolic.ordering import TermOrder
from tdsl.symbolic.ratio import Polynomial

_SAMPLED_COEFFICIENTS = 16
_SMALL_LEADING = 4


def decimal_digits(number: Fraction) -> int | None:
    """The significant digits of a number written out in full; None if they never end."""
    places = number.denominator.bit_length()
    if 10**places % number.denominator or places > 1200 or number.numerator.bit_length() > 1200:
        return None
    return len(str(abs(number.numerator) * 10**places // number.denominator).strip("0"))


def _is_written_as_decimal(number: Number) -> bool:
    """40.2 is; 1/2 and 1/120 are more likely to come from a formula."""
    if not isinstance(number, Fraction):
        return True
    return number.denominator % 5 == 0 and decimal_digits(number) is not None


def _is_well_scaled(polynomial: Polynomial) -> bool:
    content = ratio.content(polynomial)
    sizes = [abs(c) for _, c in ratio.terms(polynomial)]
    return all(map(decimal_digits, sizes)) and (
        1 in sizes or content == 1 or content.denominator > 1
    )


class Scaling:
    def __init__(self, field: Field, order: TermOrder) -> None:
        self.field, self._rank = field, order.rank
        self._has_decimals = any(map(_is_written_as_decimal, field.numbers))
        self._as_written: list[Polynomial] = []
        for node in field.nodes:
            if isinstance(node, ex.Sum):
                found = field.as_written(node)
                if found.bottom.is_one() and len(found.top) > 1 and _is_well_scaled(found.top):
                    self._as_written.append(found.top)

    def written(self, polynomial: Polynomial) -> Polynomial | None:
        wanted = ratio.monic(polynomial)
        same_size = (known for known in self._as_written if len(known) == len(wanted))
        return next((known for known in same_size if ratio.monic(known) == wanted), None)

    def scaled(self, polynomial: Polynomial) -> Polynomial:
        written = self.written(polynomial)
        if written is not None:
            return written
        terms = sorted(ratio.terms(polynomial), key=lambda term: self._rank(term[0]))
        held = self.field.generators_of(polynomial)
        first = terms[0][1]
        if any(generator.base is ex.Z for generator in held):
            leading = [c for m, c in terms if self._rank(m)[:2] == self._rank(terms[0][0])[:2]]
            is_tidy = abs(first) / ratio.content(polynomial) <= _SMALL_LEADING
            if len(leading) == 1 and (not is_tidy or all(g.is_dynamic for g in held)):
                return polynomial / ratio.to_flint(first)
        last = [c for m, c in terms if self._rank(m)[0] == self._rank(terms[0][0])[0]][-1]
        size = abs(last) if self.field.rounded else self._best_divisor(polynomial, first, last)
        if not any(generator.is_dynamic for generator in held):
            balance = Fraction(sum(1 if c > 0 else -1 for _, c in terms))
            first = balance or (first if any(terms[-1][0]) else terms[-1][1])
        return polynomial / ratio.to_flint(size if first > 0 else -size)

    def _best_divisor(self, polynomial: Polynomial, first: Fraction, last: Fraction) -> Fraction:
        """What to divide by to get the shortest coefficients."""
        content = ratio.content(polynomial)
        coefficients = [abs(c) for _, c in ratio.terms(polynomial)]
        ends = [abs(last), abs(first)]
        if not self._has_decimals or (content in ends and max(coefficients) < 10 * content):
            return content
        scaled = [content / n for n in (1, 2, 4, 8, 16, 5, 25, 125)]
        shifted = [d * 10 ** math.floor(math.log10(int(abs(last) / d))) for d in scaled]

        sample = coefficients[:: 1 + len(coefficients) // _SAMPLED_COEFFICIENTS]

        def length(divisor: Fraction) -> float:
            digits = sum(decimal_digits(c / divisor) or math.inf for c in sample)
            return digits - (divisor in ends)

        return min([*ends, *shifted], key=length)
