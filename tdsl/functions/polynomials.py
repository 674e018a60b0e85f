"""Numerators, denominators and roots of transfer functions in `s` or `z`."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from tdsl.diagram import expression as ex
from tdsl.diagram.builtin import Call, builtin
from tdsl.diagram.evaluating import settle
from tdsl.diagram.expression import Expr, Scalar
from tdsl.diagram.values import Matrix, Transfer, each
from tdsl.language.diagnostics import ModelError, error
from tdsl.numeric import coefficients, factoring, quotients
from tdsl.numeric.realisation import arithmetic_faults


class _Parts(NamedTuple):
    """Coefficients, lowest power first, with `bottom` monic; and the factor that is a delay."""

    top: list[Any]
    bottom: list[Any]
    delay: Scalar


def _variable(call: Call, values: Sequence[Scalar], given: Scalar | None = None) -> Expr:
    formulas = [value for value in values if isinstance(value, Expr)]
    if given is None:
        in_z = any(formula.has_z for formula in formulas)
        if in_z and any(formula.has_s for formula in formulas):
            raise error(f"`{call.node.function.text}` cannot mix `s` and `z`")
        return ex.Z if in_z else ex.S
    if not isinstance(given, ex.Symbol) or not (given.params or ex.is_dynamic(given)):
        raise error(
            "the variable of a polynomial is `s`, `z` or a parameter that is still a symbol",
            hint="outside `derive` and `prove`, a parameter with a value is that number",
        )
    return given


def _needs_symbols(call: Call, values: Sequence[Scalar], variable: Expr) -> bool:
    """An exact evaluation must not round a constant such as `exp(-1)` either."""
    formulas = [value for value in values if isinstance(value, Expr)]
    other = ex.S if variable is ex.Z else ex.Z
    if variable.params or any(
        x.params or (x.has_s if other is ex.S else x.has_z) for x in formulas
    ):
        return True
    return call.evaluation.exact and any(
        isinstance(node, ex.Apply | ex.Implicit) or not ex.is_dynamic(node)
        for node in ex.postorder(*values)
    )


def _not_rational(call: Call) -> ModelError:
    return error(
        f"`{call.node.function.text}` needs one polynomial over another, with real coefficients "
        "and at most one delay as a factor",
        hint="`roots(n)` finds the roots of a loop with delays, and `pade(G, n)` replaces delays",
    )


def _parts(call: Call, value: Scalar, variable: Expr) -> _Parts:
    with arithmetic_faults():
        if _needs_symbols(call, [value], variable):
            from tdsl.symbolic.univariate import Univariate

            ring = Univariate([value], variable)
            split = ring.split(value)
            if split is None:
                raise _not_rational(call)
            return _Parts(ring.scalars(split.top), ring.scalars(split.bottom), split.delay)
        try:
            found = quotients.quotient_of(value)
        except quotients.NotRational:
            raise _not_rational(call) from None
    delay = ex.apply("exp", ex.multiply(-found.delay, ex.S)) if found.delay else ex.ONE
    return _Parts(found.numerator, found.denominator, delay)


def _not_polynomial(call: Call) -> ModelError:
    hint = "take `num(...)` or `den(...)` first, of a model without its delay"
    return error(f"`{call.node.function.text}` needs a polynomial", hint=hint)


@builtin
def num(call: Call, G: Scalar) -> Scalar:
    """The numerator of `G` in lowest terms, scaled so that `num(G)/den(G)` is `G`. A delay
    `exp(-L*s)` stays in it."""
    variable = _variable(call, [G])
    top, _, delay = _parts(call, G, variable)
    return ex.multiply(ex.polynomial(top[::-1], variable), delay)


@builtin
def den(call: Call, G: Scalar) -> Scalar:
    """The denominator of `G` in lowest terms, with 1 as its leading coefficient. In `z` it holds
    the delay: `den(z^-2/(2*z - 1))` is `z^3 - 0.5*z^2`."""
    variable = _variable(call, [G])
    return ex.polynomial(_parts(call, G, variable).bottom[::-1], variable)


@builtin
def degree(call: Call, p: Scalar, variable: Scalar | None = None) -> int:
    """The degree of a polynomial; of a quotient, that of its numerator less that of its
    denominator. A delay `exp(-L*s)` does not count, and every constant has degree 0."""
    top, bottom, _ = _parts(call, p, _variable(call, [p], variable))
    return max(len(top), 1) - len(bottom)


@builtin
def coeff(call: Call, p: Scalar, k: int, variable: Scalar | None = None) -> Scalar:
    """The coefficient of the `k`-th power in a polynomial, which may have negative powers too.
    The variable is `s` or `z`, whichever `p` holds, or else a parameter that is a symbol."""
    top, bottom, delay = _parts(call, p, _variable(call, [p], variable))
    if delay != 1 or any(x != 0 for x in bottom[:-1]):
        raise _not_polynomial(call)
    place = k + len(bottom) - 1
    found: Scalar = top[place] if 0 <= place < len(top) else ex.ZERO
    return found


def _divided(call: Call, a: Scalar, b: Scalar, given: Scalar | None, which: int) -> Scalar:
    variable = _variable(call, [a, b], given)
    with arithmetic_faults():
        ring = None
        if _needs_symbols(call, [a, b], variable):
            from tdsl.symbolic.univariate import Univariate

            ring = Univariate([a, b], variable)
        pair = [ring.split(x) if ring else _parts(call, x, variable) for x in (a, b)]
        tops = [x.top for x in pair if x and x.delay == 1 and len(x.bottom) == 1]
        if len(tops) < 2:
            raise _not_polynomial(call)
        if not tops[1]:
            raise ZeroDivisionError
        found = coefficients.divided(*tops)[which]
        return ex.polynomial((ring.scalars(found) if ring else found)[::-1], variable)


@builtin
def quotient(call: Call, a: Scalar, b: Scalar, variable: Scalar | None = None) -> Scalar:
    """The polynomial `q` for which `a - q*b` has a lower degree than `b`."""
    return _divided(call, a, b, variable, 0)


@builtin
def remainder(call: Call, a: Scalar, b: Scalar, variable: Scalar | None = None) -> Scalar:
    """What is left of the polynomial `a` after division by `b`: `a - quotient(a, b)*b`."""
    return _divided(call, a, b, variable, 1)


def _roots(call: Call, G: Scalar, of_denominator: bool) -> Matrix:
    variable = _variable(call, [G])
    found: list[Scalar] | None = None
    with arithmetic_faults():
        if not _needs_symbols(call, [G], variable):
            try:
                found = quotients.roots_of(G, of_denominator)
            except quotients.NotRational:
                raise _not_rational(call) from None
        if found is None or (call.evaluation.exact and not coefficients.is_exact(found)):
            from tdsl.symbolic.univariate import Univariate

            ring = Univariate([G], variable)
            split = ring.split(G)
            if split is None:
                raise _not_rational(call)
            found = ring.roots(split.bottom if of_denominator else split.top)
            found = found if call.evaluation.exact else [*map(settle, found)]

    def rank(root: Scalar) -> tuple[float, ...]:
        number = settle(root)
        if isinstance(number, Expr):
            return (1.0,)
        x = complex(number)
        return (0.0, -abs(x) if variable is ex.Z else 0.0, -x.real, abs(x.imag), -x.imag)

    return Matrix.vector(sorted(found, key=rank))


@builtin
def poles(call: Call, G: Scalar) -> Matrix:
    """The poles of `G` that do not cancel, each as often as it counts, the least stable first: by
    falling real part in `s`, by falling modulus in `z`. Poles that hold symbols come last, and
    need factors of first or second order."""
    return _roots(call, G, of_denominator=True)


@builtin
def zeros(call: Call, G: Scalar) -> Matrix:
    """The zeros of `G`, or the roots of a polynomial, listed as `poles` lists poles."""
    return _roots(call, G, of_denominator=False)


@builtin
def cancel(call: Call, G: Transfer, tolerance: float = 1e-3) -> Transfer:
    """`G` without the unstable and integrating poles that rounded coefficients nearly cancel,
    also through a delay. It is an error if one remains.

    The numerator changes by about `tolerance` at most, relative to its terms at that pole.
    """
    if not 0 <= tolerance < 1:
        raise error(f"the tolerance of `cancel` lies from 0 up to 1, and cannot be {tolerance:g}")

    def wrapped(entry: Scalar) -> Scalar:
        if not ex.is_dynamic(entry):
            return entry
        node = ex.apply("cancel", entry, Fraction(tolerance))
        if not node.params:
            with arithmetic_faults():
                factoring.factored(node)
        return node

    return each(G, wrapped)
