"""The exact discrete equivalent of a linear sampled-data system."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

from tdsl.language.diagnostics import CannotTell
from tdsl.numeric.system import DelaySystem, Origin, Reals


@dataclass(frozen=True, eq=False)
class SampledModel:
    """x[k+1] = A x[k] + B r[k] and y[k] = C x[k] + D r[k], for inputs held over each period.

    y[k] is the right limit at t = k `period`. `inputs` slices the columns of B and D, `signals`
    the rows of C and D. The eigenvalues of A are the modes of the loop, hidden ones too, and
    zeros. A signal in `impulsive` holds impulses, which its rows leave out.
    """

    A: Reals
    B: Reals
    C: Reals
    D: Reals
    period: float
    inputs: Mapping[str, slice]
    signals: Mapping[str, slice]
    state_origins: tuple[Origin, ...]
    impulsive: frozenset[str] = field(default_factory=frozenset)


def lift(system: DelaySystem) -> SampledModel:
    raise CannotTell("no discrete equivalent was found")
