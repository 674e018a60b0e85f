"""Rational functions as a gain and roots, with cancellation to rounding error.

Each root carries a `reach`: how far it moves for a unit relative change of the numbers that it
came from. That tells rounding error from a near miss, however the function was written.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

ROUNDING = 1e-13
"""A relative difference below this is rounding error."""

_NOISE = 1e-14
_LONGEST_REACH = 1e5


class Root(NamedTuple):
    """The factor ((x - value)/scale)^power, times its conjugate if `value` is complex."""

    value: complex
    power: int
    reach: float

    @property
    def scale(self) -> float:
        """Factors of unit size keep the gain of a long product within floating point."""
        return abs(self.value) or 1.0

    @property
    def width(self) -> int:
        return 2 if self.value.imag else 1

    def raised(self, power: int) -> Root:
        return Root(self.value, power, self.reach)

    def meets(self, other: Root) -> bool:
        return (
            abs(self.value - other.value) <= ROUNDING * (self.reach + other.reach)
            and self.width == other.width
        )


class Rational(NamedTuple):
    """Zeros have a positive power and poles a negative one. A pair is listed by its upper root."""

    gain: float
    roots: tuple[Root, ...] = ()

    @property
    def degree(self) -> int:
        return sum(root.power * root.width for root in self.roots)

    @property
    def poles(self) -> list[Root]:
        return [root.raised(-root.power) for root in self.roots if root.power < 0]

    @property
    def zeros(self) -> list[Root]:
        return [root for root in self.roots if root.power > 0]

    def power_at(self, place: Root) -> int:
        return next((root.power for root in self.roots if root.meets(place)), 0)

    def at(self, points: Any) -> Any:
        """The value at a complex number, or at each of an array of them."""
        value = self.gain + 0 * points
        for root in self.roots:
            for place in (root.value, root.value.conjugate())[: root.width]:
                value = value * ((points - place) / root.scale) ** root.power
        return value

    def scaled(self, factor: float) -> Rational:
        return Rational(self.gain * factor, self.roots) if factor else ZERO

    def raised(self, power: int) -> Rational:
        if not power:
            return ONE
        return Rational(self.gain**power, tuple(r.raised(r.power * power) for r in self.roots))

    def times(self, other: Rational) -> Rational:
        gain = self.gain * other.gain
        if not gain:
            return ZERO
        if not self.roots or not other.roots:
            return Rational(gain, self.roots or other.roots)
        roots = list(self.roots)
        for new in other.roots:
            for place, old in enumerate(roots):
                if old.meets(new):
                    kept, lost = (old, new) if old.reach <= new.reach else (new, old)
                    gain *= (kept.scale / lost.scale) ** (lost.power * lost.width)
                    power = old.power + new.power
                    roots[place : place + 1] = [kept.raised(power)] if power else []
                    break
            else:
                roots.append(new)
        return Rational(gain, tuple(roots))

    def over(self, other: Rational) -> Rational:
        return self.times(other.raised(-1))

    def equals(self, other: Rational) -> bool:
        ratio = self.over(other)
        slack = 1 + sum(root.reach / root.scale for root in self.roots)
        return not ratio.roots and abs(ratio.gain - 1) <= ROUNDING * slack


ZERO, ONE = Rational(0.0), Rational(1.0)
ORIGIN = Root(0j, 1, 0.0)
VARIABLE = Rational(1.0, (ORIGIN,))
_INTEGRATOR = (ORIGIN.raised(-1),)


def root_at(value: complex, power: int = 1) -> Root:
    return Root(complex(value.real, abs(value.imag)), power, abs(value))


def common_denominator(parts: Iterable[Rational]) -> Rational:
    found: list[Root] = []
    for part in parts:
        for pole in part.poles:
            for place, old in enumerate(found):
                if old.meets(pole):
                    best = old if old.reach <= pole.reach else pole
                    found[place] = best.raised(max(old.power, pole.power))
                    break
            else:
                found.append(pole)
    return Rational(1.0, tuple(found))


class Series(NamedTuple):
    """Taylor coefficients, and for each the size of the numbers that it was made from."""

    values: list[complex]
    sizes: list[float]


def taylor(polynomial: Rational, at: Root, length: int) -> Series:
    """The expansion about `at`. A root that meets `at` counts as lying exactly there."""
    values, bounds, sizes = [complex(polynomial.gain)], [abs(polynomial.gain)], [0.0]
    for root in polynomial.roots:
        if root.meets(at):
            offsets = [(0j, 0.0), (2j * at.value.imag, root.reach)]
        else:
            reach = root.reach + at.reach
            offsets = [(at.value - root.value, reach), (at.value - root.value.conjugate(), reach)]
        slope = 1 / root.scale
        for offset, reach in offsets[: root.width] * root.power:
            distance = abs(offset)
            if len(values) < length:
                values.append(0j)
                bounds.append(0.0)
                sizes.append(0.0)
            for k in range(len(values) - 1, 0, -1):
                values[k] = (values[k] * offset + values[k - 1]) * slope
                sizes[k] = (sizes[k] * distance + sizes[k - 1] + bounds[k] * reach) * slope
                bounds[k] = (bounds[k] * distance + bounds[k - 1]) * slope
            values[0] *= offset * slope
            sizes[0] = (sizes[0] * distance + bounds[0] * reach) * slope
            bounds[0] *= distance * slope
    padding = length - len(values)
    sizes = [size + bound for size, bound in zip(sizes, bounds, strict=True)]
    return Series(values + [0j] * padding, sizes + [0.0] * padding)


def summed(series: Iterable[Series], length: int) -> Series:
    values, sizes = [0j] * length, [0.0] * length
    for one in series:
        for k in range(length):
            values[k] += one.values[k]
            sizes[k] += one.sizes[k]
    return Series(values, sizes)


def total(parts: Sequence[Rational], centre: float = 0.0) -> Rational:
    """The sum. Slow roots gather at `centre`, 0 in `s` and 1 in `z`, and resolve best there."""
    parts = [part for part in parts if part.gain]
    if len(parts) < 2:
        return parts[0] if parts else ZERO
    shared = _shared_factor(parts)
    if shared.roots:
        inverse = shared.raised(-1)
        parts = [part.times(inverse) for part in parts]
    return _factored_sum(parts, centre).times(shared)


def binomial(first: Rational, second: Rational) -> Rational | None:
    """The sum, quickly, if it is the usual a x + b or a + b/x."""
    if first.roots == _INTEGRATOR or second.roots == VARIABLE.roots:
        first, second = second, first
    if (first.roots, second.roots) not in ((VARIABLE.roots, ()), ((), _INTEGRATOR)):
        return None
    place = -second.gain / first.gain
    if not 0 < abs(place) < math.inf:
        raise OverflowError
    root = Root(complex(place), 1, 2 * abs(place))
    return Rational(math.copysign(second.gain, first.gain), (root, *second.roots))


def polynomial(coefficients: Iterable[float], centre: float = 0.0) -> Rational:
    """From the coefficients of x^0, x^1, ..."""
    return total([VARIABLE.raised(k).scaled(c) for k, c in enumerate(coefficients)], centre)


def _shared_factor(parts: Sequence[Rational]) -> Rational:
    zeros = parts[0].zeros
    for part in parts[1:]:
        zeros = [z.raised(min(z.power, power)) for z in zeros if (power := part.power_at(z)) > 0]
    poles = common_denominator(parts).roots
    return Rational(1.0, (*zeros, *(pole.raised(-pole.power) for pole in poles)))


def _expansion(parts: Sequence[Rational], at: complex, length: int) -> Series:
    place = Root(at, 1, 0.0)
    return summed((taylor(part, place, length) for part in parts), length)


def _factored_sum(parts: Sequence[Rational], centre: float) -> Rational:
    length = 1 + max(part.degree for part in parts)
    values, sizes = _expansion(parts, complex(centre), length)
    if not math.isfinite(sum(sizes)):
        raise OverflowError
    kept = [k for k in range(length) if abs(values[k]) > _NOISE * sizes[k] or not sizes[k]]
    kept = [k for k in kept if values[k]]
    if not kept:
        return ZERO
    low, high = kept[0], kept[-1]
    if high - low <= 2:
        offsets = _few_roots([value.real for value in values[low : high + 1]])
    else:
        offsets = _many_roots(parts, centre, low, high)
    found = [x + centre if abs(x + centre) > _NOISE * centre else 0j for x in offsets]
    if high == 1 and not low:
        roots = [Root(found[0], 1, (sizes[0] + sizes[1] * abs(offsets[0])) / abs(values[1]))]
    else:
        roots = _gathered(found, parts)
    roots = [Root(r.value, r.power, min(r.reach, _LONGEST_REACH * r.scale)) for r in roots]
    # The lowest coefficient fixes the gain: the highest can lie outside floating point.
    gain = values[low].real
    for root in roots:
        offset = (centre - root.value) / root.scale
        gain /= (abs(offset) ** 2 if root.value.imag else offset.real) ** root.power
    return Rational(gain, (*roots, root_at(centre, low)) if low else tuple(roots))


def _few_roots(coefficients: Sequence[float]) -> list[complex]:
    if len(coefficients) == 1:
        return []
    if len(coefficients) == 2:
        return [complex(-coefficients[0] / coefficients[1])]
    product, middle = coefficients[0] / coefficients[2], -coefficients[1] / coefficients[2] / 2
    gap = middle * middle - product
    if gap < 0:
        return [complex(middle, math.sqrt(-gap)), complex(middle, -math.sqrt(-gap))]
    larger = middle + math.copysign(math.sqrt(gap), middle)
    return [complex(larger), complex(product / larger)]


def _many_roots(parts: Sequence[Rational], centre: float, low: int, high: int) -> list[complex]:
    """Expanded in exact arithmetic, a sum of high order loses nothing of its factors."""
    import flint

    def exact(number: float) -> Any:
        return flint.fmpq(*number.as_integer_ratio())

    whole = flint.fmpq_poly([])
    for part in parts:
        product = flint.fmpq_poly([exact(part.gain)])
        for root in part.roots:
            factor = flint.fmpq_poly([exact(centre) - exact(root.value.real), 1])
            if root.value.imag:
                factor = factor**2 + exact(root.value.imag) ** 2
            product *= (factor * exact(1 / root.scale) ** root.width) ** root.power
        whole += product
    trimmed = flint.fmpq_poly(whole.coeffs()[low : high + 1])
    return [complex(root) for root, power in trimmed.complex_roots() for _ in range(power)]


def _gathered(found: Sequence[complex], parts: Sequence[Rational]) -> list[Root]:
    """Rounding splits a multiple root into a small ring; put each such ring together again."""
    left, roots = sorted(found, key=lambda x: -x.imag), []
    while left and left[0].imag >= 0:
        first = left[0]
        near = sorted(left, key=lambda x: abs(x - first))
        root = next(r for ring in _rings(near) if (r := _multiple_root(ring, parts)) is not None)
        roots.append(root)
        for member in near[: root.power]:
            left.remove(member)
            if root.value.imag:
                left.remove(min(left, key=lambda x: abs(x - member.conjugate())))
    return roots


def _rings(near: Sequence[complex]) -> list[Sequence[complex]]:
    """The groups about the first root that stand clear of all others, largest first."""
    distances = [abs(x - near[0]) for x in near] + [math.inf]
    rings = [near[:1]]
    for count in range(2, len(near) + 1):
        ring, spread = near[:count], distances[count - 1]
        if spread <= 8 * _NOISE ** (1 / count) * abs(near[0]) and distances[count] > 2 * spread:
            upper, lower = sum(x.imag > 0 for x in ring), sum(x.imag < 0 for x in ring)
            if upper in (count, lower):
                rings.append(ring)
    return rings[::-1]


def _multiple_root(ring: Sequence[complex], parts: Sequence[Rational]) -> Root | None:
    count = len(ring)
    mean = sum(ring) / count
    if min(x.imag for x in ring) <= 0:
        mean = complex(mean.real)
    values, sizes = _expansion(parts, mean, count + 1)
    if any(abs(values[k]) > _NOISE * sizes[k] for k in range(count - 1)):
        return None
    slope = count * abs(values[count])
    return Root(mean, count, abs(mean) + sizes[count - 1] / slope if slope else math.inf)
