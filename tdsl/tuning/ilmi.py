"""`by ilmi`: gains that make the loop stable, by iterative LMIs on a collocation model."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tdsl.analysis.cuts import is_in_a_loop
from tdsl.analysis.stability import rightmost_roots
from tdsl.diagram import kinds
from tdsl.language.diagnostics import error
from tdsl.numeric.system import Reals
from tdsl.tuning.certification import certified, instability
from tdsl.tuning.failure import TuningFailed, failed
from tdsl.tuning.ilmi_feedback import Feedback, feedback_of
from tdsl.tuning.ilmi_passes import passes
from tdsl.tuning.ilmi_scaling import candidates, rates, scaled
from tdsl.tuning.problem import Design, Problem
from tdsl.tuning.progress import progress

ARGUMENTS = ("cut", "decay", "nodes", "epsilon", "passes")

_NODES = 3
_MOST_NODES = 12
_PASSES = 40
_BANDWIDTHS = 4


@dataclass(frozen=True, eq=False)
class Stabilised:
    x: Reals
    account: str


def design(problem: Problem) -> Design:
    cut = problem.cut(problem.symbolic)
    if not is_in_a_loop(cut):
        raise error(f"no loop passes through `{cut.name}`", hint="cut inside the loop")
    for goal in problem.goals:
        if goal not in problem.box.goals and goal.text != "stable()":
            hint = "it takes plain bounds on the gains; a second `tune`, `by restriction` or "
            hint += "`by search`, starts from its result"
            raise error(f"`ilmi` only stabilises, so it cannot take `{goal.text}`", goal.span, hint)
    decay = problem.number("decay", 0.0)
    if not 0 <= decay < np.inf:
        raise error("`decay` is a rate, 0 or more", problem.arguments["decay"].span)
    nodes = problem.whole("nodes", _NODES, least=1)
    if nodes > _MOST_NODES:
        raise error(f"`nodes` must be at most {_MOST_NODES}", problem.arguments["nodes"].span)
    epsilon = problem.number("epsilon", 0.0) if "epsilon" in problem.arguments else None
    if epsilon is not None and not 0 <= epsilon < np.inf:
        raise error("`epsilon` must be 0 or more", problem.arguments["epsilon"].span)
    most = problem.whole("passes", _PASSES, least=1)
    with progress("ilmi", most) as show:
        found = stabilised(problem, decay, nodes, epsilon, most, show)
    return certified(problem, found.x, [found.account])


def stabilised(
    problem: Problem,
    decay: float = 0.0,
    nodes: int = _NODES,
    epsilon: float | None = None,
    most: int = _PASSES,
    show: Callable[[int, str], None] = lambda done, remark: None,
) -> Stabilised:
    """Gains with which all roots lie left of -`decay`. Raises TuningFailed.

    The start is a Riccati solution, or I + `epsilon` in every entry.
    """
    box = problem.box
    feedback = feedback_of(problem.symbolic.diagram, problem.unknowns.symbols, box, nodes)
    _require_movable(problem, feedback, decay)
    count, nearest, refuted = 0, np.inf, []
    for whole, model in itertools.islice(candidates(feedback, box, decay), _BANDWIDTHS):
        order = len(model.A)
        start = model.riccati() if epsilon is None else np.eye(order) + epsilon
        for found in itertools.islice(passes(model, start), most - count):
            count += 1
            x, growth = box.clip(found.p * model.units), whole.growth(found.p)
            nearest = min(nearest, growth * model.rate - decay)
            show(count, f"alpha = {found.alpha * model.rate - 2 * decay:.3g}")
            if found.alpha < 0 and growth < 0:
                if not (problem.certify and (fault := _exact_fault(problem, x, decay))):
                    account = (
                        f"alpha = {found.alpha * model.rate - 2 * decay:.3g} in pass {count}, on a "
                        f"model of order {len(feedback.A)}"
                    )
                    return Stabilised(
                        x, account + f" (reduced to {order})" * (order < len(feedback.A))
                    )
                refuted.append(fault)
        if count >= most:
            break
    raise _undecided(problem, decay, count, nearest, refuted)


def _exact_fault(problem: Problem, x: Reals, decay: float) -> str | None:
    evaluation = problem.at(x)
    if reason := instability(problem, evaluation, explain=True):
        return reason
    roots = rightmost_roots(evaluation.diagram, 1) if decay else ()
    slow = [root for root in roots if root.real > -decay]
    return f"the root {kinds.number_text(complex(slow[0]))} decays too slowly" if slow else None


def _require_movable(problem: Problem, feedback: Feedback, decay: float) -> None:
    """A mode that stays put under two random choices of the gains stays put under all."""
    if not len(feedback.A) or not feedback.B.any() or not feedback.C.any():
        raise error("the tuned gains lie in no loop with dynamics, so there is none to stabilise")
    model = scaled(feedback, problem.box, float(np.median(rates(feedback, decay))), decay)
    draws = np.random.default_rng(0).normal(size=(2, len(model.gains)))
    first, second = (np.linalg.eigvals(model.closed(p)) for p in draws)
    is_fixed = (abs(first[:, None] - second).min(axis=1) < 1e-9) & (first.real > -1e-9)
    for mode in first[is_fixed] * model.rate - decay:
        hint = "the inputs cannot reach it, the outputs do not show it, or the pattern misses it"
        if abs(mode) < 1e-8 * model.rate:
            mode = 0j
            hint = (
                "integral action needs a steady-state gain of full rank, with an input for each "
                "integrated error; use fewer integrators, or one matrix block for all of them"
            )
        place = kinds.number_text(complex(mode) if mode.imag else float(mode.real))
        raise failed(f"no values of the gains move the mode at s = {place}", problem.span, hint)


def _undecided(
    problem: Problem, decay: float, count: int, nearest: float, refuted: list[str]
) -> TuningFailed:
    aim = f"give the decay rate {decay:g}" if decay else "stabilise the loop"
    if refuted:
        message = f"`ilmi` found gains that {aim} in its model, but not with the exact diagram"
        hint = "`nodes=` refines the model of the delays; a mode outside the loop stays as it is"
        return failed(message, problem.span, hint, [refuted[-1]])
    notes = [f"the best rightmost root in {count} passes had the real part {nearest:.4g}"]
    hint = "that is no proof that there are none: try a derivative term, "
    hint += "a smaller `decay`, " * bool(decay) + "more `passes=`, or `by search`"
    return failed(f"`ilmi` found no gains that {aim}", problem.span, hint, notes * bool(count))
