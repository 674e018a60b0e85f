"""The one numeric form: a delay-free linear core in feedback with a list of elements.

    x'     = A x + B [w; r]
    [v; y] = C x + D [w; r]
    w      = elements(v)

`r` holds the inputs, `y` the named signals. The elements take their entries of `v` and `w` in list
order. Static loops inside the core are already solved; loops through elements are not. Every
block instance keeps its own states, and none that it cancels itself, so for a linear continuous
system with element responses E(s) the roots of

    det [[s I - A, -B_w E(s)], [-C_v, I - D_vw E(s)]]

are exactly the modes of the diagram as drawn.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from tdsl.language.diagnostics import Span

Reals: TypeAlias = NDArray[np.float64]
Complexes: TypeAlias = NDArray[np.complex128]
Indices: TypeAlias = NDArray[np.intp]

CONSTANT = "(constant)"
"""The input that is 1 from t = 0. It is there only if the diagram has constant terms."""


@dataclass(frozen=True)
class Origin:
    """The block or nonlinear element of the diagram that a state or an element comes from."""

    name: str
    span: Span
    node: int


@dataclass(frozen=True, eq=False)
class Element:
    origin: Origin

    @property
    def inputs(self) -> int:
        return 1

    @property
    def outputs(self) -> int:
        return 1


@dataclass(frozen=True, eq=False)
class Delay(Element):
    """w(t) = v(t - delay), with delay > 0."""

    delay: float


@dataclass(frozen=True, eq=False)
class Window(Element):
    """w(t) = integral of c exp(A q) b v(t - q) over 0 <= q <= length.

    This is how a pole cancelled through a delay is realised; its response has no poles.
    """

    A: Reals
    b: Reals
    c: Reals
    length: float


@dataclass(frozen=True, eq=False)
class Derivative(Element):
    """w = v'. The polynomial part of an improper block."""


@dataclass(frozen=True, eq=False)
class FractionalIntegral(Element):
    """w = (s + shift)^-order v, with 0 < order < 1 and shift >= 0."""

    order: float
    shift: float = 0.0


@dataclass(frozen=True, eq=False)
class Discrete(Element):
    """q[k+1] = A q[k] + B v(kT), and w = C q[k] + D v(kT) held until the next sample."""

    A: Reals
    B: Reals
    C: Reals
    D: Reals

    @property
    def inputs(self) -> int:
        return int(self.D.shape[1])

    @property
    def outputs(self) -> int:
        return int(self.D.shape[0])


@dataclass(frozen=True, eq=False)
class Shift(Element):
    """z^-samples as a buffer: w = v((k - samples) T) held, with samples >= 1."""

    samples: int


@dataclass(frozen=True, eq=False)
class Nonlinear(Element):
    """One component of a `graph.Nonlinear`, with the same `function` and `settings`."""

    function: str
    settings: tuple[float, ...]
    arity: int = 1

    @property
    def inputs(self) -> int:
        return self.arity


@dataclass(frozen=True, eq=False)
class DelaySystem:
    """`inputs` slices the columns of B and D; `signals` slices the rows of C and D.

    `signals` has every name of the diagram, the inputs' too. `period` is None unless there is a
    Discrete or a Shift.
    """

    A: Reals
    B: Reals
    C: Reals
    D: Reals
    elements: tuple[Element, ...]
    inputs: Mapping[str, slice]
    signals: Mapping[str, slice]
    state_origins: tuple[Origin, ...]
    period: float | None = None

    @property
    def element_inputs(self) -> int:
        """The length of `v`."""
        return sum(element.inputs for element in self.elements)

    @property
    def element_outputs(self) -> int:
        """The length of `w`."""
        return sum(element.outputs for element in self.elements)


@dataclass(frozen=True)
class InputRate:
    """An extra input column that takes the `order`-th derivative of the input column `of`.

    It feeds `reader`, which cannot take an impulse, so that input must not make one.
    """

    column: int
    of: int
    order: int
    block: Origin
    reader: Origin


@dataclass(frozen=True, eq=False)
class ProperSystem:
    """A system that can be stepped: it has no Derivative and no FractionalIntegral.

    A signal named in `derivatives` is its own rows of `system`, plus the first derivative of the
    first slice of rows listed, plus the second derivative of the second, and so on. A jump in
    those rows is an impulse in the signal.
    """

    system: DelaySystem
    derivatives: Mapping[str, tuple[slice, ...]] = field(default_factory=dict)
    input_rates: tuple[InputRate, ...] = ()
    unbounded: frozenset[str] = frozenset()
    """Signals with a fractional derivative in them. Where an input jumps they are infinite, and
    the large values and impulse weights that `system` gives there mean nothing."""
    blur: float = 0.0
    """For this long after a jump, a bank of lags is less accurate than at other times."""
