"""`by loop_shaping`: one convex program in the gains, and what it takes to trust its answer."""

from __future__ import annotations

import cmath
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from tdsl.analysis.frequency import frequency_grid, loop_response
from tdsl.language.diagnostics import CannotTell, error, listed
from tdsl.numeric.lowering import lower_linear
from tdsl.numeric.system import Reals
from tdsl.tuning.bands import peaks
from tdsl.tuning.certification import UNCERTIFIED, certified, outcome
from tdsl.tuning.compiler import Compiled
from tdsl.tuning.cone import Rows
from tdsl.tuning.conflicts import floor, infeasible
from tdsl.tuning.exchange import Aim, Family, Program
from tdsl.tuning.failure import failed
from tdsl.tuning.problem import Design, Outcome, Problem
from tdsl.tuning.shapes import Shape
from tdsl.tuning.stabilising import Polyhedron, low_frequency_gain, signed
from tdsl.tuning.starts import is_stable, stable_point

ARGUMENTS = ("cut",)

_MARGINS = (1e-10, 1e-8, 1e-6, 1e-4, 1e-3)
_LEAST_INTEGRAL_GAINS = (1e-2, 1e-5)
_LEAST_DISTANCE = 0.02
"""From -1, where only stability is asked for."""
_PASSES = 40
_SETTLED = 1e-5
_IDEAL_LOOP_OCTAVES = np.linspace(-2, 2, 9)


def design(problem: Problem) -> Design:
    shaper = Shaper(problem)
    for margin in _MARGINS:  # a solver meets its limits only to a tolerance
        x = problem.box.clip(shaper.solve(margin))
        evaluation = problem.at(x)
        judged = {
            g: shaper.outcome(g.text, shapes, x) for g, shapes in shaper.compiled.shapes.items()
        }
        judged |= {g: outcome(g, evaluation) for g in problem.goals if g not in judged}
        if all(found.met is not False for found in judged.values()):
            break
    hint = f"choose targets that the plant allows, or add a goal such as `ms({shaper.compiled.cut.name}) <= 2`; {UNCERTIFIED}"
    return certified(problem, x, shaper.notes, shaper.warnings, judged, hint)


class Shaper:
    """`program` is the convex program that was solved last."""

    def __init__(self, problem: Problem) -> None:
        if not problem.goals:
            hint = "write them in braces, as in `{ crossover(0.5, phase_margin=60) }`"
            raise error("`loop_shaping` needs goals", problem.span, hint)
        self.problem, self.compiled = problem, Compiled(problem)
        self.notes: list[str] = []
        self.warnings: list[str] = []
        compiled = self.compiled
        limits = (*compiled.limits, *compiled.given)
        self.written = Program(self._aims(), limits, self._scale(), compiled.diagram_at)
        self.written.seed()
        self._refuse_idle_parameters()
        self.program = self.written

    @cached_property
    def _crossover(self) -> Shape | None:
        shapes = (shape for found in self.compiled.shapes.values() for shape in found)
        return next((shape for shape in shapes if shape.name == "crossover"), None)

    @cached_property
    def _reference(self) -> float:
        """The frequency at which the gains are weighed against each other."""
        compiled = self.compiled
        if self._crossover and self._crossover.frequency:
            return self._crossover.frequency
        families = [*compiled.limits, *compiled.targets]
        points = [w for family in families for w in family.points if w > 0]
        if not points:
            points = list(frequency_grid(compiled.diagram_at(np.zeros(len(compiled.symbols)))))
        return float(np.median(points))

    def _scale(self) -> Reals:
        near = self.compiled.loop.at(self._reference * np.array([0.9, 1.0, 1.1]))
        sizes = np.median(np.nan_to_num(abs(near[:, 1:]), posinf=0.0).max(axis=(2, 3)), axis=0)
        return np.asarray(1 / np.where(sizes > 0, sizes, 1.0))

    def _aims(self) -> tuple[Aim, ...]:
        compiled, count = self.compiled, len(self.compiled.symbols)
        aims = [aim for aim in (compiled.targets, compiled.objective) if aim]
        on_the_loop = [f for f in compiled.limits if f.band or not np.isnan(f.points).all()]
        if not aims and not self._crossover and not compiled.minimises_ms and on_the_loop:
            inequalities = [replace(f, rows_at=_inequalities(f)) for f in on_the_loop]
            aims.append([*inequalities, floor(-1.0, count)])
        return (*aims, [Family(lambda w: [self._last_resort])])

    @cached_property
    def _last_resort(self) -> Rows:
        """The distance from Bode's ideal loop about the crossover; without one, the gains' size."""
        count = len(self.compiled.symbols)
        vector = np.hstack([np.zeros((count, 1)), np.diag(1 / self._scale())])
        if self._crossover and self._crossover.phase is not None:
            ratios = 2**_IDEAL_LOOP_OCTAVES
            ideal = (1j * ratios) ** (self._crossover.phase / 90)
            errors = np.nan_to_num(
                self.compiled.scalar_loop(self._reference * ratios) / ideal[:, None],
                posinf=0.0,
                neginf=0.0,
            )
            errors[:, 0] -= 1
            vector = np.vstack([errors.real, errors.imag, 1e-3 * vector])
        return Rows(np.zeros((1, 1 + count)), (vector[None],))

    def _refuse_idle_parameters(self) -> None:
        compiled = self.compiled
        used = np.array([symbol.name in compiled.loop.params for symbol in compiled.symbols])
        for family in (*compiled.limits, *compiled.objective):
            for rows in family.rows():
                used |= np.vstack([rows.linear, *(np.vstack(list(n)) for n in rows.norms)])[
                    :, 1:
                ].any(axis=0)
        if not used.all():
            idle = listed(
                symbol.name for symbol, k in zip(compiled.symbols, used, strict=True) if not k
            )
            message = f"the loop at `{compiled.cut.name}` and the goals do not depend on {idle}"
            raise error(
                message,
                self.problem.span,
                "cut where the loop passes through the controller, or tune fewer parameters",
            )

    def solve(self, margin: float = _MARGINS[0]) -> Reals:
        compiled, problem = self.compiled, self.problem
        self.notes, self.warnings = [], []
        base = replace(self.written, margin=margin)
        bounds_ms = compiled.minimises_ms or compiled.most_ms < math.inf
        x = self._optimum(base, may_be_unbounded=bounds_ms or compiled.wants_stability)
        must_be_stable = problem.certify or bounds_ms or compiled.wants_stability
        if not must_be_stable or compiled.cut.size != 1:
            return self._bounded(x)
        stable = next(self._stable_optima(base, x), None) if x is not None else None
        if stable is not None and not bounds_ms:
            return stable
        is_sampled = lower_linear(compiled.diagram_at(base.scale)).period is not None
        if bounds_ms or compiled.wants_stability or is_sampled:
            centre = stable_point(problem) if stable is None else stable
            if centre is not None:
                self.notes = []
                return self._within_polyhedra(base, centre)
        return self._bounded(x)

    def _optimum(self, program: Program, may_be_unbounded: bool) -> Reals | None:
        self.program, found = program, program.solve()
        if found.status in ("infeasible", "failed"):  # limits that leave no room for a margin
            found = replace(program, margin=0.0).solve()
        if found.status in ("infeasible", "failed"):
            raise infeasible(program, self.compiled.limits, self.problem.span)
        return found.x if found.status == "solved" else None

    def _bounded(self, x: Reals | None) -> Reals:
        if x is None:
            aim = self.problem.objective
            hint = "add a bound, on the parameters or as in `ms(y) <= 1.6`"
            raise failed(
                "the objective has no optimum: the goals let it grow without end",
                aim.span if aim else self.problem.span,
                hint,
            )
        return x

    @cached_property
    def _integral_gain(self) -> Reals | None:
        grid = frequency_grid(self.compiled.diagram_at(np.zeros(len(self.compiled.symbols))))
        low = min(grid[grid > 0][0], 1e-4 * self._reference)
        return low_frequency_gain(self.compiled.scalar_loop, low, self._reference)

    def _stable_optima(self, base: Program, x: Reals) -> Iterator[Reals]:
        if is_stable(self.problem, self.problem.box.clip(x)):
            yield x
        if (gain := self._integral_gain) is None:
            return
        present = float(gain[0] + gain[1:] @ x)
        for least in _LEAST_INTEGRAL_GAINS:
            for sign in (1, -1):
                if sign * present >= least:
                    continue
                program = base.adding(signed(gain, sign, least))
                found = program.solve()
                if found.status == "solved" and is_stable(self.problem, found.x):
                    self.program = program
                    self.notes.append(
                        "the optimum as written is unstable, so the sign of the integral action was"
                        " fixed; it is weak, and a lower bound on its gain shortens the slow tail"
                    )
                    yield found.x

    def _within_polyhedra(self, base: Program, centre: Reals) -> Reals:
        """Solve inside the polyhedron about a stable point, move its centre there, and repeat."""
        compiled, region = self.compiled, Polyhedron(self.compiled.scalar_loop, centre)
        distance = max(1 / compiled.most_ms, _LEAST_DISTANCE)
        if (gain := self._integral_gain) is not None:
            sign = np.sign(gain[0] + gain[1:] @ centre)
            options = [base.adding(signed(gain, sign, least)) for least in _LEAST_INTEGRAL_GAINS]
            base = next((o for o in options if o.solve(False).status != "infeasible"), base)
        aims = base.aims
        if compiled.minimises_ms:
            aims = (*aims[:-1], [region.clearance()], aims[-1])
        inside = replace(base, aims=aims).adding(region.keeping(distance))
        outward = replace(
            base, aims=([region.clearance(), floor(-2 * distance, len(centre))], aims[-1])
        )
        level = math.inf
        for passes in range(1, _PASSES + 1):
            found = inside.solve(refine=False)
            is_inside = found.status in ("solved", "unbounded")
            if not is_inside:
                found = outward.solve(refine=False)
            if found.status != "solved":
                self._bounded(None if found.status == "unbounded" else found.x)
                break
            step = found.x - region.centre
            if not is_inside and found.level >= 0:  # no point of the polyhedron meets the goals yet
                step = step * 0.8 * _room(region, step)
            region.centre = region.centre + step
            is_settled = np.all(abs(step) <= _SETTLED * (base.scale + abs(region.centre)))
            if is_settled or (
                abs(found.level - level) <= _SETTLED * abs(level) < math.inf
                and not (is_inside and compiled.minimises_ms and compiled.targets)
            ):
                break
            level = found.level
        self.program, found = inside, inside.solve()
        if found.status != "solved":
            reached = outward.solve().level
            goal = (
                f"ms({compiled.cut.name}) <= {compiled.most_ms:g}"
                if compiled.most_ms < math.inf
                else "stable()"
            )
            notes = (
                [f"the least Ms that the other goals allowed is {-1 / reached:.4g}"]
                if reached < 0
                else []
            )
            raise failed(
                f"`loop_shaping` found no design that meets both `{goal}` and the other goals",
                self.problem.span,
                "loosen a goal, or give the controller another term",
                notes,
            )
        self.notes.append(
            f"a local optimum, after {passes} passes inside polyhedra of stable gains"
        )
        if (
            not compiled.minimises_ms
            and distance == _LEAST_DISTANCE
            and inside.limits[-1].rows()[0].values(found.x).max() > -1e-3
        ):
            self.warnings.append(
                f"the goals of `loop_shaping` push the loop to the edge of stability (Ms = {1 / distance:g}); add a bound on `ms`"
            )
        return found.x

    def outcome(self, text: str, shapes: list[Shape], x: Reals) -> Outcome:
        """Measured on the tuned diagram itself, not on the affine form."""
        cut = replace(self.compiled.cut, diagram=self.compiled.diagram_at(x))
        regions = [region for shape in shapes for region in shape.regions]
        worst = -math.inf
        for region in regions:

            def excess(w: Reals, region=region) -> Reals:
                rows = region.rows(loop_response(cut, w)[:, 0])
                return np.asarray(np.max([part.values(np.zeros(0)) for part in rows], axis=0))

            heights = (
                peaks(excess, region.band.grid(cut.diagram))[1]
                if region.band
                else excess(region.points)
            )
            worst = max(worst, float(heights.max()))
        parts = []
        for shape in shapes:
            if shape.frequency is not None:
                value = complex(loop_response(cut, np.array([shape.frequency]))[0, 0, 0])
                phase = -(-math.degrees(cmath.phase(value)) % 360)
                parts.append(
                    f"at {shape.frequency:g} the loop has gain {abs(value):.5g} and phase {phase:.5g}"
                )
                if (
                    shape.name == "flat_phase"
                    and shape.phase is not None
                    and math.cos(math.radians(phase - shape.phase)) < -0.5
                ):
                    self.warnings.append(
                        f"`{text}` fixes the phase only up to 180 degrees, and it came out as {phase:.5g}, not {shape.phase:g}"
                    )
        if regions[0].is_soft:
            return Outcome(text, "; ".join([*parts, f"off by {max(worst, 0):.7g}"]), None)
        is_met = worst <= 1e-9
        return Outcome(
            text,
            "; ".join([*parts, f"{'room' if is_met else 'misses by'} {abs(worst):.3g}"]),
            is_met,
        )


def _inequalities(family: Family):
    return lambda w: [rows for rows in family.rows_at(w) if not rows.is_equality]


def _room(region: Polyhedron, step: Reals) -> float:
    """The share of a step from the centre that stays inside."""
    (faces,) = region.faces(region.clearance().grid)
    here, there = faces.values(region.centre), faces.values(region.centre + step)
    return float(np.min(here[there > 0] / (here - there)[there > 0], initial=1.0))
