"""Solves the nonlinear elements on a step, and finds the instants at which they switch."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise

import numpy as np

from tdsl import limits
from tdsl.language.diagnostics import error
from tdsl.numeric.system import Reals
from tdsl.simulation.collocation import Basis
from tdsl.simulation.core import Core
from tdsl.simulation.laws import Situation, law_of

_MARGIN = 1e-12
_ROUNDING = 1e-14
_ITERATIONS, _UNDAMPED, _HALVINGS = 80, 12, 10
_WORST_BLUR = 1e-7
_SWITCHES_JUDGED = 300


class Stuck(Exception):
    """The simulation cannot go on. Holds the reason."""


@dataclass(frozen=True)
class Switch:
    """At `place` in its step, an element goes into a mode, or fails for a reason."""

    place: float
    element: int
    outcome: int | str


@dataclass(frozen=True, eq=False)
class _State:
    """The modes, and the arguments and the outputs at the end of a step."""

    modes: tuple[int, ...]
    arguments: Reals
    outputs: Reals
    scales: Reals


class Switchboard:
    """In a step the arguments are affine in the outputs: `v = free + gains w`, node by node."""

    def __init__(self, core: Core, basis: Basis, horizon: float) -> None:
        if len(core.nonlinear) > limits.NONLINEAR_ELEMENTS:
            message = (
                f"the diagram passes the limit of {limits.NONLINEAR_ELEMENTS} nonlinear elements"
            )
            raise error(message, core.nonlinear[-1].origin.span)
        self._core, self._basis, self._horizon = core, basis, horizon
        self._laws = [law_of(element) for element in core.nonlinear]
        bounds = list(accumulate((element.arity for element in core.nonlinear), initial=0))
        self._firsts, self._reads = bounds[:-1], [slice(*pair) for pair in pairwise(bounds)]
        self._is_affine = all(law.is_affine for law in self._laws)
        self._magnitudes = abs(core.readings)
        self._feeding = np.add.reduceat(self._magnitudes[: bounds[-1], core.shaped], self._firsts)
        count, modes = len(self._laws), tuple(law.first_mode for law in self._laws)
        self._states = [_State(modes, np.full(bounds[-1], np.nan), *np.zeros((2, count)))]
        self._noise = self._output_scales = np.zeros(count)
        self._blurs: list[Reals] = []
        self._tried: set[tuple[int, ...]] = set()
        self._thrown: list[tuple[float, int, int]] = []

    def begin(self, scales: Reals) -> None:
        """Start a batch, given the sizes that all rows have reached."""
        core, state = self._core, self._states[0]
        ingredients = self._magnitudes[: len(state.arguments)] @ scales[: core.variables]
        self._noise = _ROUNDING * np.maximum.reduceat(ingredients, self._firsts)
        self._output_scales = scales[core.shaped]
        self._states, self._blurs = [state], []

    def accept(self, count: int) -> None:
        self._states = [self._states[count]]
        if count:
            self._tried = set()

    def solve(
        self, free: Reals, gains: Reals, length: float, slack: float
    ) -> tuple[Reals, Switch | None]:
        """The outputs on the next step, not finite if none are found, and its first switch."""
        basis, size, state = self._basis, self._basis.size, self._states[-1]
        free, gains = free.reshape(-1, size), gains.reshape(-1, size, len(self._laws), size)
        direct = gains[:, :1, :, :1]
        start = free[:, 0] + direct[:, 0, :, 0] @ state.outputs
        situations = self._situations(state, start, length)
        modes, outputs = state.modes, state.outputs[:, None]
        moved = np.maximum.reduceat(abs(start - state.arguments), self._firsts).tolist()
        if not all(x <= at.margin for x, at in zip(moved, situations, strict=True)):
            modes, outputs = self._after_jump(state, free[:, :1], direct, situations)
            if isinstance(modes, Switch):
                self._blurs.append(np.zeros(len(self._laws)))
                return np.zeros(len(self._laws) * size), modes
        v, w, blur = self._newton(modes, free, gains, outputs.repeat(size, axis=1), situations)
        self._blurs.append(blur)
        if not np.isfinite(w).all():
            return w.ravel(), None
        whole, switch = w.ravel(), self._first_switch(modes, v, w, situations)
        if switch:
            near = slack / length * 4
            place = (
                0.0 if switch.place <= near else 1.0 if switch.place >= 1 - near else switch.place
            )
            switch = replace(switch, place=place)
            v, w = (basis.restricted(rows, 0.0, place) for rows in (v, w))
            if place == 0:
                self._states[-1] = replace(state, modes=modes)
        scales = np.maximum(state.scales, np.maximum.reduceat(abs(v).max(axis=1), self._firsts))
        self._states.append(_State(modes, v[:, -1], w[:, -1], scales))
        return whole, switch

    def _situations(self, state: _State, start: Reals, length: float) -> list[Situation]:
        scales = np.maximum(state.scales, np.maximum.reduceat(abs(start), self._firsts))
        margins = _MARGIN * scales + 10 * self._noise
        columns = (
            state.outputs.tolist(),
            scales.tolist(),
            margins.tolist(),
            (self._feeding @ margins).tolist(),
        )
        return [Situation(self._basis, length, *each) for each in zip(*columns, strict=True)]

    def _after_jump(
        self, state: _State, free: Reals, direct: Reals, situations: list[Situation]
    ) -> tuple[tuple[int, ...] | Switch, Reals]:
        """Modes that agree with the arguments at one instant, changed one at a time (Murty, 1974)."""
        modes, tried = state.modes, set()
        while True:
            tried.add(modes)
            v, w, _ = self._newton(modes, free, direct, state.outputs[:, None], situations)
            is_solved = bool(np.isfinite(w).all())
            if not is_solved:
                v = free + direct[:, 0, :, 0] @ state.outputs[:, None]
            values = v[:, 0].tolist()
            for k, (law, at) in enumerate(zip(self._laws, situations, strict=True)):
                mode = law.after_jump(modes[k], state.modes[k], values[self._reads[k]], at)
                if mode != modes[k]:
                    modes = (*modes[:k], mode, *modes[k + 1 :])
                    break
            else:
                if is_solved:
                    return modes, w
                k = int(abs(direct[:, 0, :, 0]).sum(axis=0).argmax())
            if modes in tried or len(tried) > 100 * len(modes):
                return Switch(0.0, k, "is in an algebraic loop that has no single solution"), w

    def _newton(
        self, modes: tuple[int, ...], free: Reals, gains: Reals, w: Reals, at: list[Situation]
    ) -> tuple[Reals, Reals, Reals]:
        """The arguments, the outputs, and how much rounding blurs each output."""
        flat = gains.reshape(free.size, w.size)
        values, slopes, blur = np.empty_like(w), np.empty_like(free), np.zeros(len(w))
        v = free + (flat @ w.ravel()).reshape(free.shape)
        change, least, halvings = np.zeros_like(w), math.inf, 0
        for iteration in range(_ITERATIONS):
            for k, (law, reads) in enumerate(zip(self._laws, self._reads, strict=True)):
                values[k], tangents = law.tangent(modes[k], v[reads], w[k], at[k])
                for row, tangent in enumerate(tangents, start=reads.start):
                    slopes[row] = tangent
            if iteration >= _UNDAMPED:
                residual = float(np.linalg.norm(values - w))
                if not residual < least and halvings < _HALVINGS:
                    change, halvings = change / 2, halvings + 1
                    w = w - change
                    v = free + (flat @ w.ravel()).reshape(free.shape)
                    continue
                least, halvings = residual, 0
            loop = np.add.reduceat(slopes[:, :, None, None] * gains, self._firsts)
            if loop.any():
                system = np.eye(w.size) - loop.reshape(w.size, w.size)
                try:
                    change = np.linalg.solve(system, (values - w).ravel()).reshape(w.shape)
                except np.linalg.LinAlgError:
                    break
                w = np.where(loop.any(axis=(2, 3)), w + change, values)
            else:
                change, w = values - w, values.copy()
            v = free + (flat @ w.ravel()).reshape(free.shape)
            if self._is_affine:
                return v, w, blur
            sizes = np.maximum(self._output_scales, abs(w).max(axis=1))
            steepest = np.maximum.reduceat(abs(slopes).max(axis=1), self._firsts)
            noise = _ROUNDING * np.maximum.reduceat(abs(free).max(axis=1), self._firsts)
            blur = np.minimum(steepest * (noise + self._noise), _WORST_BLUR * sizes)
            moved = abs(change).max(axis=1)
            if (moved <= 1e-13 * sizes + blur / 10).all():
                return v, w, blur
            if not np.isfinite(moved).all():
                break
        return v, np.full_like(w, np.nan), np.zeros(len(w))

    def blur(self) -> Reals:
        """For each `[step, row]` of the batch, the rounding error that steep elements add."""
        core, blurs = self._core, np.array(self._blurs)
        rows = np.zeros((len(blurs), core.rows))
        rows[:, core.shaped] = blurs
        rows[:, core.variables :] = blurs @ self._magnitudes[:, core.shaped].T
        return rows

    def _first_switch(
        self, modes: tuple[int, ...], v: Reals, w: Reals, situations: list[Situation]
    ) -> Switch | None:
        first, earliest = None, math.inf
        for k, (law, at) in enumerate(zip(self._laws, situations, strict=True)):
            for values, outcome in law.guards(modes[k], v[self._reads[k]], w[k], at):
                place = self._violation(values, at.margin)
                # A fault that comes with a switch is most likely one that the switch prevents.
                if (rank := place + 1e-3 * isinstance(outcome, str)) < earliest:
                    first, earliest = Switch(place, k, outcome), rank
        return first

    def _violation(self, values: Reals, margin: float) -> float:
        """Where a guard passes zero on its way to below the margin."""
        basis = self._basis
        series = values @ basis.to_chebyshev
        swing = float(abs(series[1:]).sum())
        margin += _ROUNDING * swing
        if series[0] - swing >= -margin:
            return math.inf
        places = basis.turning_places(values[None])
        levels = basis.at(values[None], places)[0]
        below = int((levels < -margin).argmax())
        if levels[below] >= -margin:
            return math.inf
        if not len(positive := np.flatnonzero(levels[:below] > 0)):
            return 0.0
        low, high = places[:, positive[-1]], places[:, positive[-1] + 1]
        return float(basis.zeros_between(values[None], low, high)[0])

    def throw(self, switch: Switch, time: float) -> int:
        """Change the mode. Gives the order of the break that this makes in the output."""
        state, k = self._states[0], switch.element
        origin = self._core.nonlinear[k].origin
        subject = f"at t = {time:.6g}, `{origin.span.text}` on line {origin.span.line}"
        if isinstance(switch.outcome, str):
            raise Stuck(f"{subject} {switch.outcome}")
        modes = (*state.modes[:k], switch.outcome, *state.modes[k + 1 :])
        self._tried.add(state.modes)
        self._thrown.append((time, k, switch.outcome))
        if modes in self._tried or self._chatters():
            raise Stuck(
                f"{subject} chatters: it switches back and forth ever faster; "
                "put some hysteresis, a delay or a sampler in its loop"
            )
        if len(self._thrown) > limits.SWITCHES:
            raise Stuck(f"{subject} takes the run past the limit of {limits.SWITCHES} switchings")
        self._states = [replace(state, modes=modes)]
        return self._laws[k].order_of_switch

    def _chatters(self) -> bool:
        """Whether few modes take turns at a pace that would pass the limit before the horizon."""
        if len(self._thrown) % _SWITCHES_JUDGED:
            return False
        recent = self._thrown[-_SWITCHES_JUDGED:]
        span, left = recent[-1][0] - recent[0][0], self._horizon - recent[-1][0]
        few = len({(element, mode) for _, element, mode in recent}) <= 3 * len(self._laws)
        return few and left * _SWITCHES_JUDGED > limits.SWITCHES * span
