"""A system in the form that can be stepped through time."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tdsl.language.diagnostics import CannotTell
from tdsl.numeric import refusals
from tdsl.numeric.derivatives import (
    clear_the_rest,
    move_downstream,
    write_out_derivatives,
)
from tdsl.numeric.equations import Equations
from tdsl.numeric.forms import Form, alone, coefficient, combined, highest_power, raised
from tdsl.numeric.fractional import replace_by_lags
from tdsl.numeric.growth import LINEAR, SLACK, Growth
from tdsl.numeric.refusals import AdvancedLoop
from tdsl.numeric.sharing import integrate_before_delays, move_upstream, share
from tdsl.numeric.system import (
    DelaySystem,
    Derivative,
    Discrete,
    FractionalIntegral,
    ProperSystem,
    Shift,
)

__all__ = ["AdvancedLoop", "proper", "without_derivatives"]

_READABLE = 1.1


def without_derivatives(system: DelaySystem) -> ProperSystem:
    """The same responses, exactly, with the fractional elements kept. Raises AdvancedLoop.

    The modes stay too, but where a derivative passes through a neutral loop, the roots of that
    loop's difference equation may join them; and an improper fractional loop may add a mode at 0.
    """
    if not any(isinstance(element, Derivative) for element in system.elements):
        return ProperSystem(system)
    growth = write_out_derivatives(Equations(system))
    fractional = [x.origin for x in system.elements if isinstance(x, FractionalIntegral)]
    if fractional and growth.gains_whole_powers():
        block = refusals.differentiator(system, fractional[0])
        raise CannotTell(f"no state absorbs the derivative in `{block.name}`")
    move_downstream(growth.equations)
    return growth.equations.assembled(clear_the_rest(growth.equations))


def proper(
    system: DelaySystem, horizon: float, tolerance: float, blur: float = np.inf
) -> ProperSystem:
    """Without derivatives, and with a bank of lags for each fractional integral. The banks are
    inexact for no longer than `blur` after a jump."""
    if not any(isinstance(element, FractionalIntegral) for element in system.elements):
        return without_derivatives(system)
    equations = Equations(system)
    integrate_before_delays(equations)
    move_upstream(equations, FractionalIntegral)
    share(equations, FractionalIntegral)
    growth = write_out_derivatives(equations)
    # A derivative that a bank absorbs gives large terms that cancel, so it is a last resort.
    move_downstream(equations, 1 / horizon, absorbed=int(growth.gains_whole_powers()))
    growth = Growth(equations)
    for link in equations.links:
        if isinstance(link.element, Discrete | Shift) and _is_unbounded(growth, link.reads):
            raise refusals.impulse_into(system, link.element, "an infinite value at each jump")
    unbounded = {name for name, forms in equations.signals.items() if _is_unbounded(growth, forms)}
    aside = _set_high_derivatives_aside(equations)
    blur = replace_by_lags(equations, horizon, tolerance, blur)
    move_downstream(equations)
    input_rates = clear_the_rest(equations)
    for label, (name, power) in aside.items():
        pairs = zip(equations.signals[name], equations.signals.pop(label), strict=True)
        equations.signals[name] = [combined([(1.0, a), (1.0, raised(b, power))]) for a, b in pairs]
    return replace(equations.assembled(input_rates), unbounded=frozenset(unbounded), blur=blur)


def _set_high_derivatives_aside(equations: Equations) -> dict[str, tuple[str, int]]:
    """Read from its states, a bank's high derivative would drown in rounding error. Each becomes
    a signal of its own, to be differentiated as a curve; this gives its owner and its power."""
    orders = {
        link.gives[0]: link.element.order - highest_power(link.reads[0])
        for link in equations.links
        if isinstance(link.element, FractionalIntegral)
    }
    aside = {}
    for name, forms in list(equations.signals.items()):
        high = [
            {(v, k): form.pop((v, k)) for v, k in [*form] if k and k - orders.get(v, k) > _READABLE}
            for form in forms
        ]
        for power in {power for form in high for _, power in form}:
            aside[f"s^{power} {name}"] = name, power
            equations.signals[f"s^{power} {name}"] = [coefficient(form, power) for form in high]
    return aside


def _is_unbounded(growth: Growth, forms: list[Form]) -> bool:
    """Whether an improper path leads to it through a fractional element, from what may jump."""
    equations = growth.equations
    others = [link for link in equations.links if not isinstance(link.element, LINEAR)]
    sources = [*equations.inputs, *(variable for link in others for variable in link.gives)]
    middle = [x.gives[0] for x in growth.links if isinstance(x.element, FractionalIntegral)]
    into = growth.through_links([*map(alone, middle)], sources).max(axis=1, initial=-np.inf)
    return bool((growth.through_links(forms, middle) + into > SLACK).any())
