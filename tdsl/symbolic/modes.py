"""The step response of rational functions times delays, as sums of exponential modes."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction

from tdsl.diagram import expression as ex
from tdsl.diagram.expression import Expr, Scalar
from tdsl.language.diagnostics import CannotTell
from tdsl.symbolic import generators, ratio
from tdsl.symbolic.enclosure import ZeroTest, with_constants_rounded
from tdsl.symbolic.factoring import factored, irreducible_factors
from tdsl.symbolic.field import Field
from tdsl.symbolic.ratio import Monomial, Polynomial, Ratio
from tdsl.symbolic.rewriting import conjugate, exp
from tdsl.symbolic.roots import IsPositive, Root, coefficients, roots_of


@dataclass(frozen=True)
class Mode:
    """`t^power * exp(a*t) * (cosine*cos(b*t) + sine*sin(b*t))`, where the root is a +- j b."""

    root: Root
    power: int
    cosine: Scalar
    sine: Scalar


@dataclass(frozen=True)
class StepResponse:
    """For each delay, the modes that start when it has passed. No number in it is a float."""

    modes: dict[Scalar, list[Mode]]
    is_rounded: bool


def step_modes(gain: Scalar, is_positive: IsPositive | None = None) -> StepResponse:
    field = Field([gain, ex.S])
    whole = field.element(gain) / field.element(ex.S)
    (lead, below), *others = _by_delay(field, whole.bottom).items()
    if others:
        raise CannotTell("a delay inside a continuous loop gives infinitely many modes")
    modes, is_rounded = {}, field.rounded
    for lag, above in _by_delay(field, whole.top).items():
        delay = _delay(field, [m - n for m, n in zip(lag, lead, strict=True)])
        modes[delay] = _partial_fractions(field, Ratio.of(above, below), is_positive)
        is_rounded |= not all(mode.root.is_exact for mode in modes[delay])
    return StepResponse(modes, is_rounded)


def _by_delay(field: Field, polynomial: Polynomial) -> dict[Monomial, Polynomial]:
    return ratio.split_by(polynomial, [generator.is_delay for generator in field.generators])


def _delay(field: Field, powers: list[int]) -> Scalar:
    terms = (generators.exponent(*item) for item in field.exponents(powers).items())
    delay = factored(ex.divide(ex.negate(ex.add(*terms)), ex.S))
    if ex.is_dynamic(delay):
        raise CannotTell("`exp` of something other than a multiple of `s` has no sum of modes")
    if ZeroTest().sign(delay) == -1:
        raise CannotTell("a negative delay would need the future of the input")
    return delay


def _partial_fractions(field: Field, value: Ratio, is_positive: IsPositive | None) -> list[Mode]:
    above, below = (coefficients(field, p, ex.S) for p in (value.top, value.bottom))
    if above is None or below is None:
        raise CannotTell("a fractional power of `s` gives no finite sum of modes")
    if len(above) >= len(below):
        raise CannotTell("an improper transfer function answers a step with an impulse")
    numerator = [field.scalar(Ratio.of(part, below[-1]), exact=True) for part in above]
    roots = roots_of(field, irreducible_factors(value.bottom), ex.S, is_positive)
    modes = []
    for root in roots:
        point = root.points[0]
        series = _taylor(numerator, point, root.count)
        for other in roots:
            for place in other.points[other is root :]:
                inverse = _inverse_power(ex.subtract(point, place), other.count, root.count)
                series = _convolved(series, inverse)
        for power, term in enumerate(reversed(series)):
            weight = ex.divide(term, Fraction(math.factorial(power)))
            cosine = weight
            sine: Scalar = Fraction(0)
            if root.imaginary != 0:
                cosine = ex.add(weight, conjugate(weight))
                sine = ex.multiply(ex.J, ex.subtract(weight, conjugate(weight)))
            modes.append(Mode(root, power, factored(cosine), factored(sine)))
    return modes


def _taylor(polynomial: list[Scalar], point: Scalar, count: int) -> list[Scalar]:
    """The first coefficients about the point, of a polynomial given lowest power first."""
    return [
        ex.add(
            *(
                ex.multiply(Fraction(math.comb(n, k)), c, generators.raised(point, Fraction(n - k)))
                for n, c in enumerate(polynomial)
                if n >= k
            )
        )
        for k in range(count)
    ]


def _inverse_power(gap: Scalar, power: int, count: int) -> list[Scalar]:
    """The first coefficients of `(gap + x)^-power`."""
    return [
        ex.multiply(
            Fraction((-1) ** k * math.comb(power + k - 1, k)), ex.power(gap, Fraction(-power - k))
        )
        for k in range(count)
    ]


def _convolved(left: list[Scalar], right: list[Scalar]) -> list[Scalar]:
    return [
        ex.add(*(ex.multiply(left[k], right[n - k]) for k in range(n + 1)))
        for n in range(len(left))
    ]


def in_time(response: StepResponse, time: Expr, is_positive: IsPositive) -> Scalar:
    """The response for `time` >= 0, continuous from the right."""
    parts = []
    for delay, modes in response.modes.items():
        elapsed = ex.subtract(time, delay)
        if delay != 0 and not is_positive(elapsed):
            # Until the delay has passed the modes stand at their start, which is taken off again.
            start = factored(ex.add(*(mode.cosine for mode in modes if not mode.power)))
            if start != 0:
                parts.append(
                    ex.multiply(start, ex.apply("min", ex.apply("sign", elapsed), ex.ZERO))
                )
            elapsed = ex.apply("max", elapsed, ex.ZERO)
        parts += [term for mode in modes for term in _terms(mode, elapsed)]
    return with_constants_rounded(ex.add(*parts)) if response.is_rounded else ex.add(*parts)


def _terms(mode: Mode, time: Scalar) -> list[Scalar]:
    envelope = generators.raised(time, Fraction(mode.power))
    if mode.root.real != 0:
        envelope = ex.multiply(envelope, exp(ex.multiply(mode.root.real, time)))
    waves = wave(mode.root, time)
    pairs = zip((mode.cosine, mode.sine), waves, strict=True)
    return [ex.multiply(weight, envelope, shape) for weight, shape in pairs if weight != 0]


def wave(root: Root, time: Scalar) -> tuple[Scalar, Scalar]:
    """The cosine and the sine of the angle that a mode turns through in this time."""
    if root.imaginary == 0 or time == 0:
        return ex.ONE, ex.ZERO
    angle = ex.multiply(root.imaginary, time)
    return ex.apply("cos", angle), ex.apply("sin", angle)
