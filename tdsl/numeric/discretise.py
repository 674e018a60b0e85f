"""The zero-order-hold equivalent of a transfer function whose coefficients are numbers.

Each pole p becomes exp(p T). The zeros come from the sampled step response, summed by residues in
ball arithmetic, since with fast sampling they hang on digits that floating point does not have.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from tdsl import limits
from tdsl.diagram import expression as ex
from tdsl.diagram.expression import Scalar
from tdsl.diagram.values import Transfer, each, variable_of
from tdsl.language.diagnostics import error
from tdsl.numeric import factoring
from tdsl.numeric.history import in_periods
from tdsl.numeric.rational import ORIGIN, Rational, Root
from tdsl.numeric.realisation import arithmetic_faults, causal_form
from tdsl.numeric.terms import Term

_GOOD_BITS, _SPARE_BITS, _MOST_BITS = 160, 96, 40_000
_UNDERFLOW_BITS = 1_022
_DEAD = -69.0
"""A mode that decays by this exponent, to 1e-30, has gone."""


def c2d(value: Transfer, period: float) -> Transfer:
    if variable_of(value) == "z":
        raise error("`c2d` takes a transfer function in `s`, but this one is in `z` already")
    with arithmetic_faults():
        return each(value, lambda entry: _entry(entry, period) if ex.is_dynamic(entry) else entry)


def _entry(entry: Scalar, period: float) -> Scalar:
    form = factoring.in_lowest_terms(causal_form(entry))
    terms = factoring.expanded(form, (), sampled=False)
    if any(term.integrals for term in (*terms, *(x for f in form.factors for x in f.terms))):
        raise error("a fractional power of `s` has no finite equivalent in `z`")
    if any(factor.power < 0 for factor in form.factors):
        raise error(
            "a delay in a denominator has no finite equivalent in `z`",
            hint="approximate it first, as in `c2d(pade(G, 4))`",
        )
    return ex.add(*(_term(term, period) for term in terms)) if terms else _sampled(ex.ZERO, 0)


def _sampled(value: Scalar, delay: int) -> Scalar:
    """With `z` in it even if it is constant, so that as a block it samples and holds."""
    if not delay and ex.is_dynamic(value):
        return value
    return ex.multiply(value, ex.power(ex.Z, Fraction(-delay)))


def _term(term: Term, period: float) -> Scalar:
    function = term.rational
    if function.degree > 0:
        raise error(
            "`c2d` needs a proper transfer function: a held input has no derivative at its steps",
            hint="write `s/(Tf*s + 1)` for `s`, with a small Tf",
        )
    if term.delay > limits.EXPONENT * period:
        raise error(f"this delay is past the limit of {limits.EXPONENT} samples")
    if any(pole.value.real * period > 700 for pole in function.poles):
        raise OverflowError
    delay = in_periods(float(term.delay) / period)
    samples = math.ceil(delay)
    if not function.roots:
        return _sampled(function.gain, samples)
    gain, zeros = _numerator(function, period, samples - delay)
    above = [_factor(zero) for zero in zeros if zero and zero.imag >= 0]
    below = [
        ex.power(_factor(image, pole.width), Fraction(-pole.power))
        for pole in function.poles
        if (image := _image(pole.value * period))
    ]
    gone = sum(p.power * p.width for p in function.poles if not _image(p.value * period))
    return _sampled(ex.multiply(gain, *above, *below), samples + gone - zeros.count(0))


def _image(exponent: complex) -> complex:
    if exponent.real < _DEAD:
        return 0j
    return math.exp(exponent.real) * complex(math.cos(exponent.imag), math.sin(exponent.imag))


def _factor(root: complex, width: int | None = None) -> Scalar:
    line = ex.subtract(ex.Z, ex.ONE if root.real == 1 else root.real)
    if width == 1 or not (width or root.imag):
        return line
    return ex.add(ex.power(line, Fraction(2)), root.imag**2)


def _numerator(function: Rational, period: float, lead: Fraction) -> tuple[float, list[complex]]:
    """The gain and zeros over the monic denominator, for samples taken `lead` periods late."""
    import flint

    # Slow zeros gather near z = 1, where the coefficients cancel by as much as they are close.
    closeness = [(abs(zero.value) * period or 1e-20, zero) for zero in function.zeros]
    needed = _GOOD_BITS + sum(
        max(0, math.ceil(-math.log2(distance))) * zero.power * zero.width
        for distance, zero in closeness
    )
    bits = needed + _SPARE_BITS
    while bits <= _MOST_BITS:
        with flint.ctx.workprec(bits):
            balls = _coefficients(function, period, lead)
            if all(ball.abs_upper() * 2**_UNDERFLOW_BITS < 1 for ball in balls):
                return 0.0, []
            unit = max(abs(ball.mid()) for ball in balls) / 2**needed
            if all(ball.rad() <= unit for ball in balls):
                return _factored(balls, unit)
        bits *= 2
    raise error("the zeros of this transfer function in `z` cannot be resolved")


def _factored(balls: Sequence[Any], unit: Any) -> tuple[float, list[complex]]:
    import flint

    scaled = [(ball / unit).mid() for ball in balls]
    whole = flint.fmpz_poly([x.floor().unique_fmpz() if abs(x) > 2**16 else 0 for x in scaled])
    gain = float(unit * whole.leading_coefficient())
    return gain, [complex(root) for root, power in whole.complex_roots() for _ in range(power)]


def _coefficients(function: Rational, period: float, lead: Fraction) -> list[Any]:
    """Lowest power first: the denominator times (1 - 1/z) times the transformed step response."""
    from flint import acb, acb_poly, arb

    poles = [(place, pole.power) for pole in function.poles for place in _places(pole)]
    order = sum(power for _, power in poles)
    times = [(k + arb(lead.numerator) / lead.denominator) * period for k in range(order + 1)]
    response = [acb(0)] * len(times)
    stepped = function.times(Rational(1.0, (ORIGIN.raised(-1),)))
    for pole in stepped.poles:
        for place in _places(pole):
            weights = _laurent(stepped, place, pole.power)
            for k, t in enumerate(times):
                response[k] += weights(t) * (acb(place) * t).exp()
    denominator = acb_poly([1])
    for place, power in poles:
        denominator *= acb_poly([1, -(acb(place) * period).exp()]) ** power
    product = denominator * acb_poly([1, -1]) * acb_poly(response)
    return [product[k].real for k in range(order, -1, -1)]


def _places(root: Root) -> list[complex]:
    return [root.value, root.value.conjugate()][: root.width]


def _laurent(function: Rational, place: complex, count: int) -> Any:
    """The polynomial in t that multiplies exp(place t) in the inverse Laplace transform."""
    from flint import acb, acb_poly

    series = [acb(function.gain)] + [acb(0)] * (count - 1)
    for root in function.roots:
        for other in _places(root):
            offset = acb(place) - acb(other)
            series = [x * acb(root.scale) ** -root.power for x in series]
            for _ in range(0 if other == place else abs(root.power)):
                if root.power > 0:
                    series = [x * offset + y for x, y in zip(series, [0, *series], strict=False)]
                else:
                    for k in range(count):
                        series[k] = (series[k] - (series[k - 1] if k else 0)) / offset
    return acb_poly([x / math.factorial(k) for k, x in enumerate(reversed(series))])
