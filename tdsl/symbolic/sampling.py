"""The exact equivalent in `z` of a continuous block between a zero-order hold and a sampler.

A delay that is no whole number of periods is met by the modified z-transform (Jury, 1958).
"""

from __future__ import annotations

import functools
import math
from fractions import Fraction

from tdsl.diagram import expression as ex
from tdsl.diagram import values
from tdsl.diagram.expression import Expr, Scalar
from tdsl.diagram.values import Transfer
from tdsl.language.diagnostics import CannotTell, error
from tdsl.symbolic.derivatives import differentiated
from tdsl.symbolic.enclosure import (
    approximation,
    with_constants_rounded,
)
from tdsl.symbolic.factoring import factored, factored_with_floats, irreducible_factors
from tdsl.symbolic.field import Field
from tdsl.symbolic.modes import Mode, step_modes, wave
from tdsl.symbolic.printing import as_text
from tdsl.symbolic.rewriting import exp, is_constant, is_rounded, with_decimals
from tdsl.symbolic.roots import Root, coefficients, roots_of

_EXACT_POLES = 5
_ROUNDING = 1e-9
_TWO = Fraction(2)


def c2d(value: Transfer, period: Scalar) -> Transfer:
    """Exact at the sample instants. Raises CannotTell where there is no formula in `z`."""
    if values.variable_of(value) == "z":
        raise error("`c2d` takes a transfer function in `s`, but this is in `z` already")
    try:
        return values.each(value, lambda gain: held_and_sampled(gain, period))
    except ZeroDivisionError:
        raise error("this divides by something that is always zero") from None


@functools.lru_cache(maxsize=256, typed=True)
def held_and_sampled(gain: Scalar, period: Scalar) -> Scalar:
    if not ex.is_dynamic(gain):
        return gain
    try:
        response = step_modes(gain)
    except CannotTell as reason:
        raise _no_form(str(reason)) from None
    rounded, period = is_rounded(gain, period), with_decimals(period)
    parts = []
    for delay, modes in response.modes.items():
        samples, lead = _in_samples(delay, period, rounded)
        sequence = ex.add(*(_transformed(mode, lead, period) for mode in modes))
        parts.append(ex.multiply(sequence, ex.power(ex.Z, Fraction(-samples - 1))))
    total = ex.multiply(ex.subtract(ex.Z, ex.ONE), ex.add(*parts))
    if _are_many([mode.root for modes in response.modes.values() for mode in modes], period):
        return factored_with_floats(total)
    return (
        factored_with_floats(factored(total)) if rounded or response.is_rounded else factored(total)
    )


def _are_many(roots: list[Root], period: Scalar) -> bool:
    """Whether to round: the exact formula doubles in length with each pole away from the origin."""
    numeric = {
        point for root in roots for point in root.points if is_constant(point) and point != 0
    }
    return is_constant(period) and len(numeric) > _EXACT_POLES


def sampled_modes(characteristic: Scalar, period: Scalar) -> Scalar:
    """The polynomial in `z` that has the root `exp(p*period)` for each root `p` of this one."""
    field = Field([characteristic, ex.S])
    polynomial = field.element(characteristic).top
    if coefficients(field, polynomial, ex.S) is None:
        raise _no_form("a delay in a continuous loop, or a fractional power, has no finite state")
    roots = roots_of(field, irreducible_factors(polynomial), ex.S)
    factors = (ex.power(_poles(x, with_decimals(period)), Fraction(x.count)) for x in roots)
    total = ex.multiply(*factors)
    is_exact = all(root.is_exact for root in roots) and not is_rounded(characteristic, period)
    return total if is_exact and not _are_many(roots, period) else with_constants_rounded(total)


def _no_form(reason: str) -> CannotTell:
    return CannotTell(f"there is no exact formula in `z`: {reason}")


def _in_samples(delay: Scalar, period: Scalar, rounded: bool) -> tuple[int, Scalar]:
    """The whole periods that cover the delay, and the time by which they exceed it."""
    share = factored(ex.divide(delay, period))
    if isinstance(share, Expr) and share.params:
        raise _no_form(
            f"it depends on how many periods of `{as_text(period)}` the delay `{as_text(delay)}` "
            "spans; tie one to the other, as in `let L = 2*T`, or write a whole number of samples "
            "as `z^-d`"
        )
    count = approximation(share)
    if rounded and abs(count - round(count)) < _ROUNDING:
        return round(count), ex.ZERO
    samples = math.ceil(count)
    return samples, factored(ex.multiply(ex.subtract(Fraction(samples), share), period))


def _growth(root: Root, time: Scalar) -> Scalar:
    return ex.ONE if root.real == 0 or time == 0 else exp(ex.multiply(root.real, time))


def _poles(root: Root, period: Scalar) -> Scalar:
    radius = _growth(root, period)
    if root.imaginary == 0:
        return ex.subtract(ex.Z, radius)
    middle = ex.multiply(-_TWO, radius, wave(root, period)[0])
    return ex.polynomial([ex.ONE, middle, ex.power(radius, _TWO)], ex.Z)


def _transformed(mode: Mode, lead: Scalar, period: Scalar) -> Scalar:
    """The z-transform of the mode's values at the times `lead + k*period`."""
    root = mode.root
    cos, sin = wave(root, lead)
    even = ex.add(ex.multiply(mode.cosine, cos), ex.multiply(mode.sine, sin))
    above = even
    if root.imaginary != 0:
        odd = ex.subtract(ex.multiply(mode.sine, cos), ex.multiply(mode.cosine, sin))
        cos, sin = (ex.multiply(_growth(root, period), x) for x in wave(root, period))
        above = ex.add(ex.multiply(even, ex.subtract(ex.Z, cos)), ex.multiply(odd, sin))
    sequence = ex.divide(ex.multiply(_growth(root, lead), ex.Z, above), _poles(root, period))
    for _ in range(mode.power):
        # Weighting a sequence by k is -z d/dz of its transform.
        by_time = ex.multiply(period, ex.Z, differentiated(sequence, ex.Z))
        sequence = factored(ex.subtract(ex.multiply(lead, sequence), by_time))
    return sequence
