"""A system in the form that can be stepped through time."""

from __future__ import annotations

from tdsl.language.diagnostics import CannotTell
from tdsl.numeric import refusals
from tdsl.numeric.derivatives import causal_equations, finished, move_downstream
from tdsl.numeric.fractional import replace_by_lags
from tdsl.numeric.growth import SLACK, Growth
from tdsl.numeric.refusals import AdvancedLoop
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
    growth = causal_equations(system)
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
    growth = causal_equations(system)
    equations = growth.equations
    _refuse_unbounded_samples(growth)
    # A derivative that a bank absorbs gives terms as large as its fastest pole, which then cancel.
    if not growth.gains_whole_powers():
        move_downstream(equations, slow_pole=1 / horizon)
    replace_by_lags(equations, horizon, tolerance)
    move_downstream(equations)
    return finished(equations)


def _refuse_unbounded_samples(growth: Growth) -> None:
    """A fractional derivative is infinite at a jump, and a bank would give some large number."""
    equations = growth.equations
    samplers = [link for link in equations.links if isinstance(link.element, Discrete | Shift)]
    sources = [*equations.inputs, *(variable for link in samplers for variable in link.gives)]
    for link in samplers:
        degrees = growth.through_links(link.reads, sources)
        if ((degrees > SLACK) & (degrees < 1 - SLACK)).any():
            raise refusals.impulse_into(
                equations.source, link.element, "an infinite value at a jump"
            )
