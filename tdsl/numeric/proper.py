"""A system in the form that can be stepped through time."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from tdsl.language.diagnostics import CannotTell
from tdsl.numeric import refusals
from tdsl.numeric.derivatives import finished, move_downstream, write_out_derivatives
from tdsl.numeric.equations import Equations
from tdsl.numeric.forms import Form
from tdsl.numeric.fractional import replace_by_lags
from tdsl.numeric.growth import LINEAR, SLACK, Growth
from tdsl.numeric.refusals import AdvancedLoop
from tdsl.numeric.sharing import move_upstream, share
from tdsl.numeric.system import (
    DelaySystem,
    Derivative,
    Discrete,
    FractionalIntegral,
    ProperSystem,
    Shift,
)

__all__ = ["AdvancedLoop", "proper", "without_derivatives"]


def without_derivatives(system: DelaySystem) -> ProperSystem:
    """The same responses, exactly, with the fractional elements kept. Raises AdvancedLoop.

    The modes stay too, but where a derivative passes through a neutral loop, the roots of that
    loop's difference equation may join them.
    """
    if not any(isinstance(element, Derivative) for element in system.elements):
        return ProperSystem(system)
    growth = write_out_derivatives(Equations(system))
    fractional = [x.origin for x in system.elements if isinstance(x, FractionalIntegral)]
    if fractional and growth.gains_whole_powers():
        block = refusals.differentiator(system, fractional[0])
        raise CannotTell(f"no state absorbs the derivative in `{block.name}`")
    move_downstream(growth.equations)
    return finished(growth.equations)


def proper(system: DelaySystem, horizon: float, tolerance: float) -> ProperSystem:
    """Without derivatives, and with a bank of lags for each fractional integral."""
    if not any(isinstance(element, FractionalIntegral) for element in system.elements):
        return without_derivatives(system)
    equations = Equations(system)
    move_upstream(equations, FractionalIntegral)
    share(equations, FractionalIntegral)
    # A derivative that a bank absorbs gives terms as large as its fastest pole, which then cancel.
    if not write_out_derivatives(equations).gains_whole_powers():
        move_downstream(equations, slow_pole=1 / horizon)
    growth = Growth(equations)
    for link in equations.links:
        if isinstance(link.element, Discrete | Shift) and _is_unbounded(growth, link.reads):
            raise refusals.impulse_into(system, link.element, "an infinite value at each jump")
    unbounded = {name for name, forms in equations.signals.items() if _is_unbounded(growth, forms)}
    replace_by_lags(equations, horizon, tolerance)
    move_downstream(equations)
    return replace(finished(equations), unbounded=frozenset(unbounded))


def _is_unbounded(growth: Growth, forms: list[Form]) -> bool:
    """Whether it holds a fractional derivative of something that may jump."""
    equations = growth.equations
    others = [link for link in equations.links if not isinstance(link.element, LINEAR)]
    sources = [*equations.inputs, *(variable for link in others for variable in link.gives)]
    terms = [{key: 1.0} for form in forms for key in form if key[0] not in sources]
    degrees = growth.through_links(terms, sources)
    degrees = degrees[degrees > SLACK]
    return bool((np.abs(degrees - degrees.round()) > SLACK).any())
