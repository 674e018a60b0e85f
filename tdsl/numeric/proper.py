"""A system in the form that can be stepped through time."""

from __future__ import annotations

from tdsl.language.diagnostics import error
from tdsl.numeric.system import DelaySystem, Derivative, FractionalIntegral, ProperSystem


def proper(system: DelaySystem, horizon: float, tolerance: float) -> ProperSystem:
    for element in system.elements:
        if isinstance(element, Derivative | FractionalIntegral):
            raise error(f"`{element.origin.name}` cannot be simulated", element.origin.span)
    return ProperSystem(system)
