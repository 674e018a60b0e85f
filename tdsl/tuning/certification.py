"""What every method does with its result: test it on the exact model, and report it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping

from tdsl.analysis.stability import verdict
from tdsl.diagram.evaluation import Evaluation
from tdsl.language import syntax
from tdsl.language.diagnostics import CannotTell, ModelError
from tdsl.numeric.system import Reals
from tdsl.tuning.failure import failed
from tdsl.tuning.goals import Goal
from tdsl.tuning.measuring import read
from tdsl.tuning.problem import Design, Outcome, Problem

UNCERTIFIED = "`certify=false` as an argument of the method keeps such a result, with a warning"


def certified(
    problem: Problem,
    x: Reals,
    notes: Iterable[str] = (),
    warnings: Iterable[str] = (),
    judged: Mapping[Goal, Outcome] | None = None,
    hint: str = UNCERTIFIED,
) -> Design:
    """The design at `x`. An unstable loop or a missed goal fails it, or with `certify=false` warns.

    `judged` has the outcomes of goals that only the method can read.
    """
    evaluation, found = problem.at(x), problem.unknowns.text(x)
    try:
        evaluation.check_assumptions()
        evaluation.diagram  # noqa: B018  (building it holds the rules to their assumptions)
    except ModelError as broken:
        reason = broken.diagnostics[0].message
        raise failed(f"the result {found} is out of range: {reason}", problem.span) from None
    faults = [unstable] if (unstable := instability(problem, evaluation, explain=True)) else []
    outcomes = [(judged or {}).get(goal) or outcome(goal, evaluation) for goal in problem.goals]
    faults += [f"`{o.text}` is not met: {o.achieved}" for o in outcomes if o.met is False]
    if faults and problem.certify:
        message = f"`{problem.method}` found no design that it can certify: {faults[0]}"
        raise failed(message, problem.span, hint, [*faults[1:], f"the result was {found}"])
    cautions = [*warnings, *(f"with the tuned {found}, {fault}" for fault in faults)]
    values = problem.unknowns.values(x)
    return Design(
        problem.method, problem.span, values, tuple(outcomes), tuple(notes), tuple(cautions)
    )


def outcome(goal: Goal, evaluation: Evaluation) -> Outcome:
    try:
        reading = read(goal, evaluation)
    except CannotTell as doubt:
        return Outcome(goal.text, str(doubt), False)
    achieved = reading.achieved or ("holds" if reading.met else "fails")
    return Outcome(goal.text, achieved, reading.met if goal.kind == "require" else None)


def instability(problem: Problem, evaluation: Evaluation, explain: bool = False) -> str | None:
    """Why the loop does not count as stable, nominally or in a scenario that a goal reads.

    To `explain` it takes a search for the roots.
    """
    program = evaluation.program
    waiting = {name.partition("[")[0] for name in evaluation.diagram.params}
    if not evaluation.diagram.nodes or (waiting and waiting <= program.tuned):
        return None  # a later `tune` completes the loop, and certifies it
    evaluation.require_values()
    cases = {"": evaluation}
    for name in sorted({name for goal in problem.goals for name in goal.scenarios}):
        changed = (program.definitions[target] for target in program.scenarios[name].settings)
        if not all(isinstance(definition, syntax.Input) for definition in changed):
            cases[f" in the scenario `{name}`"] = evaluation.in_scenario(name)
    for where, case in cases.items():
        try:
            found = verdict(case.diagram)
        except CannotTell as doubt:
            return f"stability{where} cannot be confirmed ({doubt})"
        except ModelError as refusal:
            return f"stability{where} cannot be confirmed ({refusal.diagnostics[0].message})"
        if found.stable is None:
            return f"stability{where} cannot be confirmed ({found.reason})"
        if not found.stable:
            return f"the closed loop is unstable{where}" + (f" ({found.reason})" if explain else "")
    return None
