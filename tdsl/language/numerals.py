"""The exact value of a written number."""

from __future__ import annotations

from fractions import Fraction

from tdsl import limits
from tdsl.language import syntax
from tdsl.language.diagnostics import error
from tdsl.language.tokens import Token


def number_of(token: Token) -> syntax.Number:
    mantissa, _, exponent = token.text.lower().partition("e")
    whole, _, decimals = mantissa.partition(".")
    digits = whole + decimals
    most = limits.NUMBER_DIGITS
    if len(exponent) > most or len(digits) + abs(int(exponent or 0)) > most:
        raise error(
            f"written out, this number has over {most:,} digits, which is the limit on digits",
            token.span,
            "round it, or choose units in which it is nearer to 1",
        )
    shift = int(exponent or 0) - len(decimals)
    value = Fraction(int(digits) * 10**shift) if shift >= 0 else Fraction(int(digits), 10**-shift)
    return syntax.Number(token.span, value)
