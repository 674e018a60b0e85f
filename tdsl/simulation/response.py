"""The result of a simulation: every named signal as a function of time."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from tdsl import limits
from tdsl.diagram.graph import Diagram, Nonlinear
from tdsl.language.diagnostics import error
from tdsl.numeric.system import ProperSystem, Reals
from tdsl.simulation.piecewise import RESOLUTION, Piecewise

_GRID_POINTS = 2000
_POINTS_IN_A_PIECE = 8
_VISIBLE_JUMP = 1e-7
_IMPULSES_LISTED = 5
_GROWTH_IN_HALF_A_RUN = 30


@dataclass(frozen=True, eq=False)
class Response:
    """`until` is the time reached, and `failure` tells why that is before the horizon, if it is.

    `rows` holds the rows of the system that follow the elements' inputs.
    """

    diagram: Diagram
    form: ProperSystem
    rows: Piecewise
    until: float
    failure: str | None = None
    unresolved_at: float | None = None
    _signals: dict[str, Piecewise] = field(default_factory=dict, init=False, repr=False)

    def signal(self, name: str) -> Piecewise:
        """Without its impulses."""
        if name not in self._signals:
            self._signals[name] = self._integrals(name)[0]
        return self._signals[name]

    def _integrals(self, name: str) -> list[Piecewise]:
        """The signal, then those whose jumps are the weights of its impulses of each order."""
        system, found = self.form.system, list[Piecewise]()
        first = system.element_inputs
        for rows in reversed([system.signals[name], *self.form.derivatives.get(name, ())]):
            values = self.rows.values[:, rows.start - first : rows.stop - first]
            found.append(
                self.rows.with_values(values + found[-1].derivative().values if found else values)
            )
        return found[::-1]

    def at(self, name: str, times: ArrayLike) -> Reals:
        """Right limits, as `[time, component]`. Past `until` they are not a number."""
        asked = np.asarray(times, dtype=float).ravel()
        if len(asked) > limits.SAMPLES:
            raise error(f"{len(asked)} times are past the limit of {limits.SAMPLES} samples")
        values = self.signal(name).at(asked)
        values[asked > self.until * (1 + RESOLUTION)] = np.nan
        return values

    def blur_allowed_by(self, times: Reals) -> float:
        """How soon after a jump the first of these times comes, if the lags that stand for a
        fractional power are still inexact then; else infinity."""
        if not self.form.blur:
            return math.inf
        lengths = self.rows.lengths
        # A jump, or its image, shows as a sudden return to very short steps.
        is_sudden = lengths < np.minimum(self.form.blur, np.append(math.inf, lengths[:-1] / 2))
        starts = np.append(-math.inf, self.rows.edges[:-1][is_sudden])
        since = times - starts[starts.searchsorted(times * (1 + 4 * RESOLUTION), "right") - 1]
        early = (since > 4 * RESOLUTION * times) & (since < self.form.blur)
        return float(since[early].min(initial=math.inf))

    def grid(self) -> Reals:
        """Rising times from 0 to `until` that hold the jumps and resolve fast transients."""
        return self._grid.copy()

    @cached_property
    def _grid(self) -> Reals:
        edges, spacing = self.rows.edges, self.until / _GRID_POINTS
        lengths = self.rows.lengths
        short = np.flatnonzero(
            (lengths < _POINTS_IN_A_PIECE * spacing) & (lengths >= self.form.blur)
        )
        points = min(_POINTS_IN_A_PIECE, max(1, _GRID_POINTS // max(len(short), 1)))
        inner = edges[short, None] + self.rows.lengths[short, None] * np.arange(points) / points
        jumps = edges[:-1][_is_visible(self.rows).any(axis=1)]
        regular = np.arange(_GRID_POINTS + 1) * self.until / _GRID_POINTS
        times = np.sort(np.concatenate([regular, jumps, inner.ravel()]))
        times = times[times < self.until * (1 - 4 * RESOLUTION)]
        distinct = np.diff(times, prepend=-1.0) > 4 * RESOLUTION * times
        return np.append(times[distinct], self.until)

    def curve(self, name: str) -> tuple[Reals, Reals]:
        """Times and `[time, component]` to draw: a jump has its time twice."""
        signal = self.signal(name)
        jumps = signal.edges[:-1][_is_visible(signal).any(axis=1)]
        jumps = jumps[jumps <= self.until]
        places = self._grid.searchsorted(jumps * (1 - 8 * RESOLUTION)).clip(0, len(self._grid) - 1)
        before = signal.at(jumps, from_left=True)
        values = np.insert(signal.at(self._grid), places, before, axis=0)
        return np.insert(self._grid, places, self._grid[places]), values

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        form = self.form
        # The signals inside a reusable diagram would only repeat what its result shows.
        shown = [name for name in form.derivatives if "." not in name]
        notes = [self._impulses(name) for name in shown if name not in form.unbounded]
        notes += [
            f"`{name}` holds a fractional derivative of a jump, so it is infinite at "
            f"t = {times[0]:.6g}; its values there are arbitrary"
            for name in sorted(form.unbounded)
            if "." not in name and len(times := self.infinities(name))
        ]
        if self.unresolved_at is not None and not self.failure:
            notes.append(
                f"a transient at t = {self.unresolved_at:.6g} is too fast to resolve in a run "
                "this long, so the response is inexact just after it"
            )
        if not self.failure and self._grows_without_bound():
            notes.append("the response diverges, because the diagram is unstable")
        return tuple(note for note in notes if note)

    def _grows_without_bound(self) -> bool:
        sizes, half = abs(self.rows.values), int(self.rows.edges.searchsorted(self.until / 2))
        early, late = sizes[:half].max(initial=0.0), sizes[half:].max(initial=0.0)
        if not late > _GROWTH_IN_HALF_A_RUN * early:
            return False
        from tdsl.analysis.stability import verdict

        is_linear = not any(isinstance(node, Nonlinear) for node in self.diagram.nodes)
        return is_linear and bool(verdict(self.diagram).unstable)

    def infinities(self, name: str, integrable_too: bool = True) -> Reals:
        """The times at which a fractional derivative makes the signal infinite."""
        found = np.zeros(len(self.rows.lengths), bool)
        if name in self.form.unbounded:
            for part in self._integrals(name)[0 if integrable_too else 1 :]:
                found |= _is_visible(part).any(axis=1)
        times = self.rows.edges[:-1][found]
        return times[times <= self.until]

    def _impulses(self, name: str) -> str | None:
        found = []
        for order, part in enumerate(self._integrals(name)[1:]):
            weights = part.jumps()
            for piece, k in np.argwhere(_is_visible(part)).tolist():
                if (time := part.edges[piece]) <= self.until:
                    kind = f" (derivative {order} of an impulse)" * (order > 0)
                    where = f" in `{name}[{k + 1}]`" * (part.size > 1)
                    found.append((time, f"{weights[piece, k]:.6g}{kind}{where} at t = {time:.6g}"))
        if not found:
            return None
        shown = [text for _, text in sorted(found)[:_IMPULSES_LISTED]]
        more = f", and {len(found) - len(shown)} more" * (len(found) > len(shown))
        return (
            f"`{name}` holds impulses, which its values and metrics leave out; "
            f"their weights are {', '.join(shown)}{more}"
        )


def _is_visible(signal: Piecewise) -> np.typing.NDArray[np.bool_]:
    """Whether each `[piece, component]` starts with a jump."""
    sizes: Reals = abs(signal.values).max(axis=0).max(axis=1)
    return abs(signal.jumps()) > _VISIBLE_JUMP * sizes
