"""From a recording to a process model: the choice of model, its parameters, and the doubts."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from tdsl.data.choice import CLEAR_EVIDENCE, choose, evidence
from tdsl.data.least_squares import LEAST_DAMPING, LONGEST_LAG, Problem, Solution, Start
from tdsl.data.process_models import FORMS, SOPTD, TWO_LAGS, UNSTABLE, Form, HeldInput, lags_of
from tdsl.data.recording import Recording
from tdsl.data.table import Floats
from tdsl.data.uncertainty import correlation, standard_errors
from tdsl.language.diagnostics import did_you_mean, error, listed

MODELS = (*FORMS, "auto")
_FEWEST_SAMPLES = 8
_LARGEST = 1e100


@dataclass(frozen=True, eq=False)
class Estimate:
    recording: Recording
    form: Form
    params: dict[str, float]
    uncertainty: dict[str, float]
    undetermined: tuple[str, ...]
    baseline: float
    initial_input: float
    rmse: float
    explained: float
    """The share of the output's variance."""
    predicted: Floats
    compared: dict[str, float]
    """The error of each model that was tried."""
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class _Scales:
    time: float
    input: float
    output: float
    first_input: float
    mean_output: float


def identify(recording: Recording, model: str, initial_input: float | None = None) -> Estimate:
    if model not in MODELS:
        hint = did_you_mean(str(model), MODELS) or f"the models are {listed(MODELS)}"
        raise error(f"there is no model `{model}`", hint=hint)
    if initial_input is not None and not abs(initial_input) < _LARGEST:
        raise error(f"the initial input cannot be {initial_input}", hint="give a number")
    _check(recording)
    unmoved = initial_input is None and bool((recording.u == recording.u[0]).all())
    before = 0.0 if unmoved else initial_input
    problem, scales = _normalised(recording, recording.u[0] if before is None else before)
    forms = list(FORMS.values()) if model == "auto" else [FORMS[model]]
    choice = choose(problem, forms, start_is_known=before is not None)
    best, outsider = choice.best, choice.outsider
    estimate = _estimate(recording, best, scales)
    unexplained = (outsider or best).cost / np.var(problem.y)
    if unmoved and unexplained > 0.1:
        raise _input_never_moves(recording)
    if -len(problem.y) * math.log(unexplained) < 3 * CLEAR_EVIDENCE:
        raise error(
            f"`{recording.output_name}` shows no response to `{recording.input_name}` "
            "that stands out from its noise",
            recording.output_span,
            "check the columns, or repeat the test with a larger move and more samples",
        )
    warnings = list(recording.notes)
    if outsider and outsider.problem.form is UNSTABLE:
        estimate = replace(estimate, undetermined=tuple(estimate.params))
        warnings.append(_runs_away(_estimate(recording, outsider, scales)))
    else:
        warnings += [_shows_a_zero(outsider, scales)] if outsider else []
        warnings += _doubts(estimate, best, scales)
    if unmoved:
        warnings.append(
            f"the input never moves, so it is taken to step from 0 to {recording.u[0]:g} at the "
            "first row; K and L rest on that (--initial-input gives another value)"
        )
    compared = {fit.problem.form.model: _rms(fit.residuals) * scales.output for fit in choice.fits}
    return replace(estimate, compared=compared, warnings=tuple(warnings))


def _check(recording: Recording) -> None:
    measured = ~np.isnan(recording.y)
    y, span = recording.y[measured], recording.output_span
    if (count := len(np.unique(recording.t[measured]))) < _FEWEST_SAMPLES:
        hint = f"a fit needs at least {_FEWEST_SAMPLES}"
        raise error(f"`{recording.output_name}` is measured at only {count} times", span, hint)
    for name, values in (("time", recording.t), ("input", recording.u), ("output", y)):
        if np.abs(values).max() > _LARGEST or 0 < np.ptp(values) < 1 / _LARGEST:
            hint = "change its unit, or empty the cells that mark bad readings"
            raise error(f"the {name} has values too large or too small to fit", span, hint)
    if (y == y[0]).all():
        if (recording.u == recording.u[0]).all():
            raise _input_never_moves(recording)
        message = f"the output `{recording.output_name}` never moves"
        raise error(message, span, "check the column, or record for longer")


def _input_never_moves(recording: Recording) -> Exception:
    return error(
        f"the input `{recording.input_name}` never moves while the output is recorded",
        recording.input_span,
        "check the column; if the step came at the first row, give the value before it "
        "with --initial-input",
    )


def _normalised(recording: Recording, first_input: float) -> tuple[Problem, _Scales]:
    measured = ~np.isnan(recording.y)
    t, y = recording.t - recording.t[0], recording.y[measured]
    length = t[measured][-1]
    jumps = np.diff(recording.u, prepend=first_input)
    moves = (jumps != 0) & (t < length * (1 - 1e-9))
    if not moves.any():
        raise _input_never_moves(recording)
    reach = np.abs(np.cumsum(jumps[moves])).max()
    scales = _Scales(*map(float, (length, reach, np.ptp(y), first_input, y.mean())))
    held = HeldInput(t[moves] / length, jumps[moves] / reach)
    return Problem(t[measured] / length, (y - y.mean()) / scales.output, held, SOPTD), scales


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _as_two_lags(solution: Solution) -> Solution:
    """The form that tuning rules take, where the data tell the two lags apart."""
    if solution.problem.form is not SOPTD or solution.shape[1] <= 1.001:
        return solution
    problem = replace(solution.problem, form=TWO_LAGS)
    lags = replace(solution, problem=problem, shape=lags_of(*solution.shape))
    apart = solution.shape[1] > 1.5 or standard_errors(lags)[1] < np.ptp(lags.shape) / 4
    return lags if apart else solution


def _estimate(recording: Recording, solution: Solution, scales: _Scales) -> Estimate:
    solution = _as_two_lags(solution)
    problem, weights = solution.problem, solution.weights
    form = problem.form
    names = (*form.shape, "L", "K")
    found = dict(zip(names, (*solution.shape, solution.delay, weights[0]), strict=True))
    errors = dict(zip(names, standard_errors(solution), strict=False))
    for rival in solution.rivals:
        if evidence(solution, rival) < 4:
            errors["L"] = max(errors["L"], abs(rival.delay - solution.delay) / 2)
            errors["K"] = max(errors["K"], abs(rival.weights[0] - weights[0]) / 2)
    if form.shape and _slowest_lag(solution) > LONGEST_LAG / 2:
        errors.update(dict.fromkeys({"K", *form.shape} - {"tau2"}, math.inf))
    # A delay or a damping may well be zero, so each is judged against what would matter.
    sizes = {name: abs(value) for name, value in found.items()}
    sizes["L"] = max(sizes["L"], 2 * problem.step, min(sizes.get("tau", 1), 0.2) / 2)
    sizes["zeta"] = max(sizes.get("zeta", 0), 0.02)
    gain_unit = scales.output / scales.input / (scales.time if form.integrates else 1)
    units = {"K": gain_unit, **dict.fromkeys((*form.shape, "L"), scales.time)}
    if "zeta" in units:
        units["zeta"] = 1.0
    offset = weights[2] / weights[0] if len(weights) > 2 and weights[0] else 0.0
    times = (recording.t - recording.t[0]) / scales.time
    return Estimate(
        recording,
        form,
        params={name: float(found[name] * unit) for name, unit in units.items()},
        uncertainty={name: float(errors[name] * unit) for name, unit in units.items()},
        undetermined=tuple(name for name in units if not errors[name] < 0.4 * sizes[name]),
        baseline=float(scales.mean_output + weights[1] * scales.output),
        initial_input=float(scales.first_input - offset * scales.input),
        rmse=_rms(solution.residuals) * scales.output,
        explained=float(1 - solution.cost / np.var(problem.y)),
        predicted=scales.mean_output + scales.output * solution.predict(times),
        compared={},
        warnings=(),
    )


def _slowest_lag(solution: Solution) -> float:
    tau = solution.shape[0]
    return tau * max(1, 2 * solution.shape[1]) if solution.problem.form is SOPTD else tau


def _runs_away(unstable: Estimate) -> str:
    values = ", ".join(
        f"{name} = {value:.4g}" + " (not determined)" * (name in unstable.undetermined)
        for name, value in unstable.params.items()
    )
    return (
        "the output runs away like that of an unstable plant, which this model cannot describe: "
        f"do not design with it; {unstable.form.expression} with {values} "
        f"has an RMSE of {unstable.rmse:.4g}"
    )


def _shows_a_zero(solution: Solution, scales: _Scales) -> str:
    gain, _, slope = solution.weights
    sign = "an inverse response" if gain * slope < 0 else "a lead"
    return (
        f"the output shows {sign}, which this model cannot describe: one with a zero has an RMSE "
        f"of {_rms(solution.residuals) * scales.output:.4g}; look at the plot, and give "
        "--initial-input if the record does not start at rest"
    )


def _doubts(estimate: Estimate, solution: Solution, scales: _Scales) -> Iterator[str]:
    problem, unknown = solution.problem, estimate.undetermined
    if unknown:
        advice = "repeat the test with larger or more moves"
        if "tau" in unknown and _slowest_lag(solution) > 0.3:
            advice = "the output does not settle; record for longer, or fit iptd or ifoptd"
            if problem.form.integrates:
                advice = "the output's slope does not settle; record for longer"
        elif estimate.params.get("zeta", 1) < 2 * LEAST_DAMPING:
            advice = "the swing does not die out, so the plant may be unstable"
        elif {"tau", "tau2"} & set(unknown) and "K" not in unknown:
            advice = "a lag this short cannot be told from delay; a simpler model may do"
        yield f"the data do not determine {listed(unknown)}: {advice}"
    if problem.start is Start.STEP:
        yield (
            "the record does not start at rest: the input before the first row is fitted as "
            f"{estimate.initial_input:.4g}, and K rests on that (--initial-input gives it)"
        )
    if problem.start is Start.DRIFT:
        balance = f"{estimate.initial_input:.4g}"
        yield f"the output drifts from the start: the input that holds it is fitted as {balance}"
    if estimate.explained < 0.8:
        yield (
            f"the model explains only {estimate.explained:.0%} of the output's variance: "
            "look at the plot, and check the columns and the model"
        )
    elif estimate.explained < 0.99 and correlation(solution.residuals) > 0.9:
        yield "the error is systematic, not noise: look at the plot, and try another model"
    worst = int(np.abs(solution.residuals).argmax())
    if estimate.explained < 1 - 1e-9 and _is_outlier(solution.residuals, worst):
        when = estimate.recording.t[0] + problem.t[worst] * scales.time
        yield f"the output at time {when:.10g} lies far from the rest: if it is bad, empty its cell"


def _is_outlier(residuals: Floats, index: int) -> bool:
    squares = residuals**2
    return bool(squares[index] > max(0.1, 40 / len(squares)) * squares.sum())
