"""Formulas and enclosed numbers, short enough for a sentence."""

from __future__ import annotations

from typing import Any

from flint import acb, fmpq

from tdsl.diagram.expression import Scalar
from tdsl.language.diagnostics import CannotTell
from tdsl.symbolic.factoring import factored
from tdsl.symbolic.printing import as_text
from tdsl.symbolic.proof.intervals import Enclosure
from tdsl.symbolic.ratio import from_flint

LONGEST_FORMULA = 160
_LONGEST_NUMBER = 14
_DIGITS = 7


def short_text(value: Scalar) -> str | None:
    try:
        text = as_text(factored(value))
    except (CannotTell, ZeroDivisionError):
        return None
    return text if len(text) <= LONGEST_FORMULA else None


def enclosure_text(value: Enclosure) -> str:
    is_short = isinstance(value, fmpq) and value.height_bits() < 4 * _LONGEST_NUMBER
    if is_short and len(text := as_text(from_flint(value))) <= _LONGEST_NUMBER:
        return text
    ball = acb(value)
    real, imaginary = _digits(ball.real), _digits(ball.imag)
    return real if imaginary == "0" else f"{real} + {imaginary}j".replace("+ -", "- ")


def _digits(ball: Any) -> str:
    if 0 in ball:
        return "0"
    digits, mark, exponent = ball.mid().str(_DIGITS, radius=False).partition("e")
    return str((digits.rstrip("0").rstrip(".") if "." in digits else digits) + mark + exponent)
