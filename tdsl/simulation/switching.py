"""Solves the nonlinear elements on a step, and finds the instants at which they switch."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from itertools import accumulate, pairwise
from weakref import WeakKeyDictionary

import numpy as np

from tdsl import limits
from tdsl.language.diagnostics import error
from tdsl.numeric.system import Reals
from tdsl.simulation.collocation import Basis
from tdsl.simulation.core import Core
from tdsl.simulation.coupling import Coupling
from tdsl.simulation.laws import Situation, law_of
from tdsl.simulation.piecewise import SHORTEST_STEP
from tdsl.simulation.step import Step

_MARGIN = 1e-12
_ROUNDING = 1e-14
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
    """At the end of a step. `scales` are the sizes that the elements' arguments have reached.

    After a switch, `doubt` is how far they move within the rounding of its time.
    """

    modes: tuple[int, ...]
    arguments: Reals
    outputs: Reals
    scales: Reals
    has_switched: bool = False
    doubt: Reals | float = 0.0


class Switchboard:
    """Keeps a state for the start of a batch and for each of its steps, until some are accepted."""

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
        self._couplings: WeakKeyDictionary[Step, tuple[Coupling, Coupling]] = WeakKeyDictionary()
        self._magnitudes = abs(core.readings)
        self._feeding = np.add.reduceat(self._magnitudes[: bounds[-1], core.shaped], self._firsts)
        count, modes = len(self._laws), tuple(law.first_mode for law in self._laws)
        self._states = [_State(modes, np.full(bounds[-1], np.nan), *np.zeros((2, count)))]
        self._at_switch = self._states[0]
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

    def accept(self, count: int) -> list[tuple[int, int]]:
        """Take in the first steps. Gives each step and element whose output jumped at a start."""
        jumps = [
            (step, k)
            for step, (before, after) in enumerate(pairwise(self._states[: count + 1]))
            if before.modes != after.modes
            for k, law in enumerate(self._laws)
            if before.modes[k] != after.modes[k] and not law.order_of_switch
        ]
        self._states = [self._states[count]]
        if count:
            self._tried = set()
        return jumps

    def solve(self, step: Step, free: Reals, slack: float) -> tuple[Reals, Switch | None]:
        """The outputs on the next step, not finite if none are found, and its first switch.

        `free` holds the arguments that the step gives while all outputs are zero.
        """
        basis, state = self._basis, self._states[-1]
        at_start, throughout = self._couplings.get(step) or self._couple(step)
        free = free.reshape(-1, basis.size)
        start = free[:, 0] + at_start.gains[:, 0, :, 0] @ state.outputs
        situations = self._situations(state, start, step.length)
        modes, outputs = state.modes, state.outputs
        if state.has_switched or any(self._moved(state, start, situations)):
            found, outputs = self._after_jump(state, at_start, free[:, :1], situations)
            if isinstance(found, Switch):
                self._blurs.append(np.zeros(len(modes)))
                return np.zeros(len(modes) * basis.size), found
            modes = found
        v, w, blur = throughout.solve(modes, free, outputs, situations)
        self._blurs.append(blur)
        if math.isnan(w[0, 0]):
            return w.ravel(), None
        whole, switch = w.ravel(), self._first_switch(modes, v, w, situations)
        if switch and isinstance(switch.outcome, int) and step.length <= SHORTEST_STEP * slack:
            # Such a step holds a jump, which the next one takes as a whole.
            v, w, switch = v[:, :1], w[:, :1], None
            whole = w.repeat(basis.size)
        doubt: Reals | float = 0.0
        if switch:
            speeds = abs(basis.slopes(v) @ basis.weights(np.array([switch.place]))[0])
            doubt = np.maximum.reduceat(speeds, self._firsts) * (slack / step.length)
            near = 4 * slack / step.length
            if not near < switch.place < 1 - near:
                switch = replace(switch, place=float(switch.place > near))
            v, w = (basis.restricted(rows, 0.0, switch.place) for rows in (v, w))
            self._at_switch = replace(state, modes=modes, arguments=v[:, 0], doubt=4 * doubt)
        scales = np.maximum(state.scales, np.maximum.reduceat(abs(v).max(axis=1), self._firsts))
        self._states.append(_State(modes, v[:, -1], w[:, -1], scales, doubt=doubt))
        return whole, switch

    def _couple(self, step: Step) -> tuple[Coupling, Coupling]:
        size, rows = self._basis.size, self._core.arguments
        gains = step.from_shaped[rows.start * size : rows.stop * size]
        gains = gains.reshape(-1, size, len(self._laws), size)
        at_start = Coupling(self._laws, self._reads, gains[:, :1, :, :1])
        self._couplings[step] = at_start, Coupling(self._laws, self._reads, gains)
        return self._couplings[step]

    def _situations(self, state: _State, start: Reals, length: float) -> list[Situation]:
        scales = np.maximum(state.scales, np.maximum.reduceat(abs(start), self._firsts))
        noise = self._noise + _ROUNDING * scales
        margins = _MARGIN * scales + 10 * self._noise + state.doubt
        columns = (
            state.outputs,
            self._output_scales,
            scales,
            noise,
            margins,
            self._feeding @ margins,
        )
        return [Situation(self._basis, length, *each) for each in np.array(columns).T.tolist()]

    def _moved(self, state: _State, arguments: Reals, situations: list[Situation]) -> list[bool]:
        moves = np.maximum.reduceat(abs(arguments - state.arguments), self._firsts).tolist()
        return [not move <= at.margin for move, at in zip(moves, situations, strict=True)]

    def _after_jump(
        self, state: _State, coupling: Coupling, free: Reals, situations: list[Situation]
    ) -> tuple[tuple[int, ...] | Switch, Reals]:
        """Modes that fit the arguments at one instant, changed one at a time (Murty, 1974)."""
        modes, tried, direct = state.modes, set(), coupling.gains[:, 0, :, 0]
        while True:
            tried.add(modes)
            v, w, _ = coupling.solve(modes, free, state.outputs, situations)
            is_solved = not math.isnan(w[0, 0])
            arguments = v[:, 0] if is_solved else free[:, 0] + direct @ state.outputs
            values, moved = arguments.tolist(), self._moved(state, arguments, situations)
            for k, (law, at) in enumerate(zip(self._laws, situations, strict=True)):
                mode = earlier = state.modes[k]
                if moved[k]:
                    mode = law.after_jump(modes[k], earlier, values[self._reads[k]], at)
                if mode != modes[k]:
                    modes = (*modes[:k], mode, *modes[k + 1 :])
                    break
            else:
                if is_solved:
                    return modes, w[:, 0]
                if not coupling.looped:
                    return modes, state.outputs
                k = coupling.looped[0]
            if modes in tried or len(tried) > 100 * len(modes):
                return Switch(0.0, k, "is in an algebraic loop for which tdsl finds no solution"), w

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
        places = basis.turning_places(values[None], float(abs(values).max()))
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
        state, k = self._states[0] if switch.place else self._at_switch, switch.element
        origin = self._core.nonlinear[k].origin
        subject = f"at t = {time:.6g}, `{origin.span.text}` on line {origin.span.line}"
        if isinstance(switch.outcome, str):
            raise Stuck(f"{subject} {switch.outcome}")
        modes = (*state.modes[:k], switch.outcome, *state.modes[k + 1 :])
        self._tried.add(state.modes)
        self._thrown.append((time, k, switch.outcome))
        if modes in self._tried or self._chatters():
            pace = "without end" if modes in self._tried else "too fast to reach the horizon"
            raise Stuck(
                f"{subject} chatters: it switches back and forth {pace}; "
                "put some hysteresis, a delay or a sampler in its loop"
            )
        if len(self._thrown) > limits.SWITCHES:
            raise Stuck(f"{subject} takes the run past the limit of {limits.SWITCHES} switchings")
        self._states = [replace(state, modes=modes, has_switched=True)]
        return self._laws[k].order_of_switch

    def _chatters(self) -> bool:
        """Whether few modes take turns at a pace that would pass the limit before the horizon."""
        if len(self._thrown) % _SWITCHES_JUDGED:
            return False
        recent = self._thrown[-_SWITCHES_JUDGED:]
        span, left = recent[-1][0] - recent[0][0], self._horizon - recent[-1][0]
        few = len({(element, mode) for _, element, mode in recent}) <= 3 * len(self._laws)
        return few and left * _SWITCHES_JUDGED > limits.SWITCHES * span
