"""Questions about the response of a scenario in time."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tdsl.diagram.builtin import Call, builtin
from tdsl.diagram.evaluation import Evaluation
from tdsl.diagram.graph import Diagram
from tdsl.diagram.signals import SignalExpr
from tdsl.language.diagnostics import CannotTell, ModelError, error
from tdsl.numeric.system import Reals
from tdsl.simulation import metrics, probing
from tdsl.simulation.feeds import Drives
from tdsl.simulation.horizon import chosen_horizon
from tdsl.simulation.piecewise import Piecewise
from tdsl.simulation.response import Response
from tdsl.simulation.simulate import simulate
from tdsl.simulation.sources import without_events_from

_UNSETTLED = 0.05
_LATE = 0.7
_ROUGH_TOLERANCE = 1e-7
_STEPS_AHEAD = 40_000
_BLURRED_PART = 1e-3
_LEAST_BLUR = 1e-10


def response_of(evaluation: Evaluation, until: float = 0.0) -> Response:
    """The response of the scenario up to its horizon, or up to `until` if that is later."""
    until = max(until, _horizon(evaluation))
    return evaluation.cached(
        ("response", until), lambda: _simulated(evaluation, evaluation.diagram, until)
    )


def sharpened(
    evaluation: Evaluation, response: Response, times: Reals, span: float = math.inf
) -> Response:
    """The response, or a finer one if its fractional powers are inexact at these times or over a
    span this short. The finer one ends at the last of the times."""
    blur = min(response.blur_allowed_by(times), _BLURRED_PART * span)
    if not blur < response.form.blur or (until := float(times.max())) > response.until:
        return response
    blur = max(blur / 2, _LEAST_BLUR * until)
    finer = _simulated(evaluation, response.diagram, until, blur)
    if blur == _LEAST_BLUR * until and finer.blur_allowed_by(times) < math.inf:
        evaluation.warn(
            f"the response of a fractional power is inexact for {blur:.2g} after a jump"
        )
    return finer


def _drives(evaluation: Evaluation) -> Drives:
    return evaluation.cached("drives", evaluation.drives)


def _horizon(evaluation: Evaluation) -> float:
    def given_or_chosen() -> float:
        evaluation.require_values()
        return evaluation.until or chosen_horizon(evaluation.diagram, _drives(evaluation))

    return evaluation.cached("horizon", given_or_chosen)


def _simulated(
    evaluation: Evaluation, diagram: Diagram, until: float, blur: float = math.inf
) -> Response:
    try:
        response = simulate(diagram, _drives(evaluation), until, evaluation.tolerance, blur=blur)
    except ModelError as failure:
        if evaluation.scenario is not None:
            script = evaluation.program.scenarios[evaluation.scenario]
            failure.locate(script.until.span if script.until else script.name.span)
        raise
    for warning in response.warnings:
        evaluation.warn(warning)
    if response.failure:
        evaluation.warn(f"the simulation ends early: {response.failure}")
    return response


@dataclass(frozen=True)
class _Question:
    """A signal from `start` up to `stop`, which is the horizon unless it is given."""

    call: Call
    expression: SignalExpr
    start: float = 0.0
    given_stop: float | None = None
    takes_integrable_peaks: bool = False

    def __post_init__(self) -> None:
        name = self.call.node.function.text
        if self.call.evaluation.scenario is None:
            raise error(
                f"`{name}` asks about a response in time, so it needs a scenario",
                hint="put it inside `scenario name { ... }`",
            )
        if not 0 <= self.start < math.inf or not 0 <= (self.given_stop or 0) < math.inf:
            raise error(f"the times in `{name}` must be 0 or more, and finite")

    @property
    def stop(self) -> float:
        return _horizon(self.call.evaluation) if self.given_stop is None else self.given_stop

    @cached_property
    def _observed(self) -> tuple[Diagram, str]:
        return self.call.evaluation.observe(self.expression)

    @cached_property
    def whole(self) -> Piecewise:
        evaluation, (diagram, name) = self.call.evaluation, self._observed
        ends, span = np.array([self.stop]), max(self.stop - self.start, 0.0) or math.inf
        if probing.is_combination(evaluation.diagram, diagram):
            response = sharpened(evaluation, response_of(evaluation, self.stop), ends, span)
            signal = probing.combined(response, diagram, name)
            names = probing.ingredients(evaluation.diagram, diagram, name)
        else:
            response = _simulated(evaluation, diagram, max(self.stop, _horizon(evaluation)))
            response = sharpened(evaluation, response, ends, span)
            signal, names = response.signal(name), {name}
        if response.failure and response.until <= self.stop:
            raise CannotTell(f"the simulation ends early: {response.failure}")
        for read in sorted(names):
            for time in response.infinities(read, not self.takes_integrable_peaks).tolist():
                if math.isclose(time, self.start, rel_tol=1e-12) or self.start < time < self.stop:
                    raise CannotTell(f"a fractional derivative makes it infinite at t = {time:g}")
        return signal

    @property
    def signal(self) -> Piecewise:
        if not self.start < self.stop * (1 - 1e-12):
            end = "the horizon" if self.given_stop is None else "`stop`"
            raise error(f"`start` is {self.start:g}, which is not before {end}, {self.stop:g}")
        return self.whole.between(self.start, self.stop)

    @property
    def before(self) -> Reals:
        levels: Reals = self.whole.at(np.array([self.start]), from_left=True)[0]
        return levels

    @property
    def final(self) -> Reals:
        from tdsl.simulation.steady import steady_state

        return self.call.evaluation.cached(
            ("steady state", self.expression, self.stop),
            lambda: steady_state(*self._observed, self._drives_so_far, self.stop),
        )

    @property
    def _drives_so_far(self) -> Drives:
        return {
            key: tuple(without_events_from(drive, self.stop) for drive in components)
            for key, components in _drives(self.call.evaluation).items()
        }

    @cached_property
    def _transients(self) -> list[metrics.Transient]:
        parts = zip(
            self.signal.components(), self.before.tolist(), self.final.tolist(), strict=True
        )
        return [metrics.Transient(*part) for part in parts]

    def require_to_stay_within(self, band: float) -> None:
        """A swinging signal may only be passing through the band at `stop`, so look beyond."""
        (diagram, name), until = self._observed, 2 * self.stop - self.start
        later = simulate(diagram, self._drives_so_far, until, _ROUGH_TOLERANCE, _STEPS_AHEAD)
        if later.until <= self.stop:
            return
        parts = later.signal(name).between(self.stop, later.until).components()
        for step, part in zip(self._transients, parts, strict=True):
            if abs(part.outline.levels - step.final).max() > (band + _ROUGH_TOLERANCE) * step.size:
                raise CannotTell(
                    f"the signal has not settled by t = {self.stop:g}: it leaves the band again"
                )

    def of_each_step(self, measure: Callable[[metrics.Transient], float]) -> float | list[float]:
        found = []
        for number, transient in enumerate(self._transients, start=1):
            try:
                found.append(measure(transient))
            except CannotTell as doubt:
                if len(self._transients) == 1:
                    raise
                raise CannotTell(f"in component {number}, {doubt}; ask for one by index") from None
        if any(x.late_deviation > _UNSETTLED * x.size for x in self._transients):
            self.call.warn(
                f"`{self.call.node.span.text}` looks no further than t = {self.stop:g}, "
                "where the signal has not yet settled"
            )
        return _unwrapped(found)


def _unwrapped(components: list[float]) -> float | list[float]:
    return components[0] if len(components) == 1 else components


@builtin
def value(call: Call, y: SignalExpr, t: float) -> float | list[float]:
    """The signal at the time `t`, just after any jump there. If `t` lies past the horizon, the
    simulation runs on to it."""
    return _unwrapped(_Question(call, y, t, t).whole.at(np.array([t]))[0].tolist())


@builtin
def iae(call: Call, e: SignalExpr, start: float = 0, stop: float | None = None) -> float:
    """The integral of `abs(e)`, summed over the components of a vector."""
    signal = _Question(call, e, start, stop, takes_integrable_peaks=True).signal
    return metrics.integral_of_magnitude(signal)


@builtin
def ise(call: Call, e: SignalExpr, start: float = 0, stop: float | None = None) -> float:
    """The integral of `e^2`, summed over the components of a vector."""
    return metrics.integral_of_square(_Question(call, e, start, stop).signal)


@builtin
def itae(call: Call, e: SignalExpr, start: float = 0, stop: float | None = None) -> float:
    """The integral of `(t - start)*abs(e)`, summed over the components of a vector."""
    signal = _Question(call, e, start, stop, takes_integrable_peaks=True).signal
    return metrics.integral_of_magnitude(signal, weighted_by_time=True)


@builtin
def tv(call: Call, u: SignalExpr, start: float = 0, stop: float | None = None) -> float:
    """Total variation: all the moves of the signal up and down, summed over the components of a
    vector. A jump at `start` counts, and one at `stop` does not."""
    question = _Question(call, u, start, stop)
    return metrics.total_variation(question.signal, question.before)


@builtin
def peak(call: Call, y: SignalExpr, start: float = 0, stop: float | None = None) -> float:
    """The largest magnitude of the signal, over all the components of a vector."""
    return metrics.largest_magnitude(_Question(call, y, start, stop).signal)


@builtin
def final(
    call: Call, y: SignalExpr, start: float = 0, stop: float | None = None
) -> float | list[float]:
    """The steady state that the signal tends to, without what the sources do from `stop` on.
    It is undefined if there is none."""
    return _unwrapped(_Question(call, y, start, stop).final.tolist())


@builtin
def overshoot(
    call: Call, y: SignalExpr, start: float = 0, stop: float | None = None
) -> float | list[float]:
    """How far the signal passes its steady state, in percent of its step from the level at
    `start`."""
    return _Question(call, y, start, stop).of_each_step(metrics.Transient.overshoot)


@builtin
def undershoot(
    call: Call, y: SignalExpr, start: float = 0, stop: float | None = None
) -> float | list[float]:
    """How far the signal goes the wrong way from its level at `start`, in percent of its step."""
    return _Question(call, y, start, stop).of_each_step(metrics.Transient.undershoot)


@builtin
def rise_time(
    call: Call, y: SignalExpr, start: float = 0, stop: float | None = None
) -> float | list[float]:
    """The time from first reaching 10 % of the step to first reaching 90 % of it."""
    return _Question(call, y, start, stop).of_each_step(metrics.Transient.rise_time)


@builtin
def settling_time(
    call: Call, y: SignalExpr, start: float = 0, stop: float | None = None, *, band: float = 0.02
) -> float | list[float]:
    """The time from `start` until the signal stays within `band` times its step of the steady
    state. For a signal that comes back to where it began, its largest deviation stands for the
    step."""
    if not 0 < band < 1:
        raise error("`band` is a part of the step between 0 and 1, such as 0.02 for 2 %")
    question = _Question(call, y, start, stop)
    times = question.of_each_step(lambda step: step.settling_time(band))
    if np.max(times) > _LATE * (question.stop - start):
        question.require_to_stay_within(band)
    return times
