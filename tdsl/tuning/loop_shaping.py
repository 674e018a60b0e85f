"""`by loop_shaping`: one convex program in the gains, and what it takes to trust its answer."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tdsl.language.diagnostics import error
from tdsl.numeric.lowering import lower_linear
from tdsl.numeric.system import Reals
from tdsl.tuning.certification import certified, outcome
from tdsl.tuning.compiler import Compiled
from tdsl.tuning.conflicts import floor, infeasible, loosening
from tdsl.tuning.exchange import Program
from tdsl.tuning.failure import TuningFailed, failed
from tdsl.tuning.formulation import Formulation
from tdsl.tuning.problem import Design, Problem
from tdsl.tuning.shape_outcomes import shape_outcome, shape_warnings
from tdsl.tuning.stabilising import Polyhedron, low_frequency_gain, signed
from tdsl.tuning.starts import is_stable, stable_point

ARGUMENTS = ("cut",)

_MARGINS = (1e-10, 1e-8, 1e-6, 1e-4, 1e-3)
"""A solver meets its limits only to a tolerance, so they are tightened until they truly hold."""
_LEAST_INTEGRAL_GAINS = (1e-2, 1e-5)
_SAFE_DISTANCE = 0.1
"""From -1, where only stability is asked for."""
_PASSES = 40
_SETTLED = 2e-5
_SIGN_FIXED = (
    "the optimum as written is unstable, so the integral action was given the sign that stability "
    "needs; it is weak, and a lower bound on its gain shortens the slow tail"
)


@dataclass(frozen=True, eq=False)
class Answer:
    """`x` solves `program`, which has all that was added to the program as written."""

    x: Reals
    program: Program
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def design(problem: Problem) -> Design:
    shaper = Shaper(problem)
    shapes, name = shaper.compiled.shapes, shaper.compiled.cut.name
    for margin in _MARGINS:
        answer = shaper.solve(margin)
        x = problem.box.clip(answer.x)
        evaluation = problem.at(x)
        cut = replace(shaper.compiled.cut, diagram=shaper.compiled.diagram_at(x))
        judged = {goal: shape_outcome(goal.text, found, cut) for goal, found in shapes.items()}
        judged |= {goal: outcome(goal, evaluation) for goal in problem.goals if goal not in judged}
        if all(found.met is not False for found in judged.values()):
            break
    warnings = [w for goal, found in shapes.items() for w in shape_warnings(goal.text, found, cut)]
    hint = (
        f"choose targets that the plant allows, or add a goal such as `ms({name}) <= 2`; "
        "`certify=false` keeps the result, with a warning"
    )
    return certified(problem, x, answer.notes, [*answer.warnings, *warnings], judged, hint)


class Shaper:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.compiled = problem, Compiled(problem)
        if not problem.goals:
            hint = "write them in braces, as in `{ crossover(0.5, phase_margin=60) }`"
            raise error("`loop_shaping` needs goals", problem.span, hint)
        self.formulation = Formulation(self.compiled)

    def solve(self, margin: float = _MARGINS[0]) -> Answer:
        compiled, problem = self.compiled, self.problem
        base, x = self._as_written(replace(self.formulation.program, margin=margin))
        bounds_ms = compiled.minimises_ms or compiled.most_ms < math.inf
        is_asked = bounds_ms or compiled.wants_stability
        if compiled.cut.size == 1 and (problem.certify or is_asked):
            stable = None if x is None else self._stable_optimum(base, x)
            if stable and not bounds_ms:
                return stable
            if is_asked or lower_linear(compiled.diagram_at(base.scale)).period is not None:
                centre = stable.x if stable else stable_point(problem)
                if centre is not None:
                    return self._within_polyhedra(base, centre)
                if x is None:
                    hint = "give the parameters start values at which it is stable"
                    raise failed("no gains were found that stabilise the loop", problem.span, hint)
        if x is None:
            raise self._unbounded()
        return Answer(x, base)

    def _as_written(self, program: Program) -> tuple[Program, Reals | None]:
        """The program, well scaled, and its optimum; None if it is unbounded."""
        if (pilot := program.solve(refine=False)).status in ("infeasible", "failed"):
            pilot = loosening(program, self.compiled.limits)
        if pilot.status == "solved":
            program = self.formulation.rescaled(program, pilot.x)
        for attempt in (program, replace(program, margin=0.0)):  # limits may leave no margin
            found = attempt.solve()
            if found.status in ("solved", "unbounded"):
                return attempt, found.x if found.status == "solved" else None
        raise infeasible(program, self.compiled.limits, self.problem.span)

    def _unbounded(self) -> TuningFailed:
        aim, name = self.problem.objective, self.compiled.cut.name
        return failed(
            "the objective has no optimum: the goals let it improve without end",
            aim.span if aim else self.problem.span,
            f"add a bound, on the parameters or as in `ms({name}) <= 1.6`",
        )

    @cached_property
    def _lowest_frequency(self) -> float:
        return float(min(self.formulation.dynamics[0], 1e-4 * self.formulation.reference))

    def _integral_gain(self) -> Reals | None:
        loop, reference = self.compiled.scalar_loop, self.formulation.reference
        return low_frequency_gain(loop, self._lowest_frequency, reference)

    def _stable_optimum(self, base: Program, x: Reals) -> Answer | None:
        problem = self.problem
        if is_stable(problem, problem.box.clip(x)):
            return Answer(x, base)
        if (gain := self._integral_gain()) is None:
            return None
        for least in _LEAST_INTEGRAL_GAINS:
            for sign in (sign for sign in (1, -1) if sign * (gain[0] + gain[1:] @ x) < least):
                found = (program := base.adding(signed(gain, sign, least))).solve()
                if found.status == "solved" and is_stable(problem, problem.box.clip(found.x)):
                    return Answer(found.x, program, (_SIGN_FIXED,))
        return None

    def _keeping_the_sign(self, base: Program, centre: Reals) -> Program:
        """The polyhedron lets the integral action fade to nothing; this does not."""
        if (gain := self._integral_gain()) is None:
            return base
        present = float(gain[0] + gain[1:] @ centre)
        options = (
            base.adding(signed(gain, np.sign(present), least))
            for least in (min(abs(present), _LEAST_INTEGRAL_GAINS[0]), _LEAST_INTEGRAL_GAINS[1])
        )
        return next((x for x in options if x.solve(refine=False).status != "infeasible"), base)

    def _within_polyhedra(self, base: Program, centre: Reals) -> Answer:
        """Solve inside the polyhedron about a stable point, move its centre there, and repeat."""
        compiled, region = self.compiled, Polyhedron(self.compiled.scalar_loop, centre)
        base = self._keeping_the_sign(self.formulation.rescaled(base, centre), centre)
        is_bounded = compiled.most_ms < math.inf
        distance = 1 / compiled.most_ms if is_bounded else _SAFE_DISTANCE
        *aims, last_resort = base.aims
        push = [region.clearance, floor(-2 * distance, len(centre))]
        outward = replace(base, aims=(push, last_resort))
        outward.seed()
        aims += [[region.clearance]] * compiled.minimises_ms
        roaming = replace(base, aims=(*aims, last_resort))
        if roaming.adding(region.keeping(distance)).solve(False).status in ("infeasible", "failed"):
            self._settled(outward, region, enough=-1.001 * distance)
            if not is_bounded:
                distance = min(distance, max(0.8 * region.distance(region.centre), 1e-6))
        inside = self._settled(roaming.adding(region.keeping(distance)), region)
        if (found := inside.solve()).status != "solved":
            raise self._unbounded() if found.status == "unbounded" else self._too_close(outward)
        warnings = []
        if not is_bounded and (least := region.distance(found.x)) < 1.5 * _SAFE_DISTANCE:
            warnings.append(
                "the goals of `loop_shaping` push the loop to the edge of stability "
                f"(Ms is about {1 / least:.0f}); add a bound on `ms({compiled.cut.name})`"
            )
        note = "a local optimum, found inside a moving polyhedron of stabilising gains"
        return Answer(found.x, inside, (note,), tuple(warnings))

    def _settled(self, program: Program, region: Polyhedron, enough: float = -math.inf) -> Program:
        """Move the region's centre to the optimum, until that gains no more or is low `enough`."""
        before = np.full(max(1, len(program.aims) - 1), np.inf)
        for _ in range(_PASSES):
            program = self.formulation.rescaled(program, region.centre)
            distance = region.distance(region.centre)
            # Close to -1 the faces turn too fast for the grid alone.
            if (found := program.solve(refine=distance < _SAFE_DISTANCE / 2)).status != "solved":
                break
            region.move_toward(found.x)
            levels = np.array(found.levels[: len(before)])
            share = _SETTLED if distance > 1.5 * _SAFE_DISTANCE else 100 * _SETTLED
            if found.level < enough or np.allclose(before, levels, share, 1e-8):
                break
            before = levels
        return program

    def _too_close(self, outward: Program) -> TuningFailed:
        compiled, found = self.compiled, outward.solve()
        is_bounded = compiled.most_ms < math.inf
        need = (
            f"has `ms({compiled.cut.name}) <= {compiled.most_ms:g}`" if is_bounded else "is stable"
        )
        is_clear = found.status == "solved" and found.level < 0
        return failed(
            f"`loop_shaping` found no design that meets the other goals and {need}",
            self.problem.span,
            "loosen a goal, or give the controller another term",
            [f"the least Ms that they allowed is {-1 / found.level:.4g}"] if is_clear else [],
        )
