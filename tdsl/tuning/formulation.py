"""The convex program of `loop_shaping` as written: its aims in order, its limits and its scale."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from tdsl.analysis.frequency import frequency_grid
from tdsl.language.diagnostics import error, listed
from tdsl.numeric.system import Reals
from tdsl.tuning.compiler import Compiled
from tdsl.tuning.cone import Rows
from tdsl.tuning.conflicts import floor
from tdsl.tuning.exchange import Aim, Family, Program
from tdsl.tuning.shapes import Shape

_IDEAL_LOOP_OCTAVES = np.linspace(-2, 6, 17)
_MOST_ROOM = 1.0


class Formulation:
    """`reference` is the frequency at which the gains are weighed against each other."""

    def __init__(self, compiled: Compiled) -> None:
        self.compiled, self._count = compiled, len(compiled.symbols)
        shapes = [shape for found in compiled.shapes.values() for shape in found]
        self._crossover = next((shape for shape in shapes if shape.name == "crossover"), None)
        self.reference = self._first_reference(shapes)
        scale = self._scale_at(self.reference)
        limits = (*compiled.limits, *compiled.given)
        opened = replace(compiled.cut, diagram=compiled.diagram_at(scale)).opened.diagram
        self.program = Program(self._aims(scale), limits, scale, opened)
        self.program.seed()
        self._refuse_idle_parameters()

    def _first_reference(self, shapes: list[Shape]) -> float:
        """A frequency that a goal names; else midway between those at which the loop is bounded."""
        if named := [x.frequency for x in (self._crossover, *shapes) if x and x.frequency]:
            return named[0]
        families = (*self.compiled.limits, *self.compiled.objective)
        read = [w for family in families for w in family.frequencies() if 0 < w < np.inf]
        return float(np.sqrt(min(read) * max(read)) if read else np.median(self.dynamics))

    @cached_property
    def dynamics(self) -> Reals:
        """Frequencies that cover the diagram without its tuned terms."""
        return frequency_grid(self.compiled.diagram_at(np.zeros(self._count)))

    def _scale_at(self, w: float) -> Reals:
        near = self.compiled.loop.at(w * np.array([0.9, 1.0, 1.1]))
        sizes = np.median(np.nan_to_num(abs(near[:, 1:]), posinf=0.0).max(axis=(2, 3)), axis=0)
        return np.asarray(1 / np.where(sizes > 0, sizes, 1.0))

    def rescaled(self, program: Program, x: Reals) -> Program:
        """Where no goal names the crossover, weigh the gains at the one that `x` gives."""
        if self._crossover:
            return program
        w = np.geomspace(self.dynamics[0] / 100, self.dynamics[-1], 80)
        terms = self.compiled.loop.at(w)
        gains = abs(terms[:, 0] + np.einsum("wkij,k->wij", terms[:, 1:], x)).max(axis=(1, 2))
        if not len(falls := np.flatnonzero((gains[:-1] > 1) & (gains[1:] <= 1))):
            return replace(program, scale=abs(x) + 1e-4 * self._scale_at(self.reference))
        self.reference = float(w[falls[0]])
        return replace(program, scale=abs(x) + 1e-2 * self._scale_at(self.reference))

    def _aims(self, scale: Reals) -> tuple[Aim, ...]:
        compiled = self.compiled
        aims = [aim for aim in (compiled.targets, compiled.objective) if aim]
        on_the_loop = [f for f in compiled.limits if f.frequency is not None]
        if on_the_loop and not (aims or self._crossover or compiled.minimises_ms):
            room = [replace(family, rows_at=_inequalities(family)) for family in on_the_loop]
            aims.append([*room, floor(-_MOST_ROOM, self._count)])
        last_resort = self._last_resort(scale)
        return (*aims, [Family(lambda w: [last_resort])])

    def _last_resort(self, scale: Reals) -> Rows:
        """The distance from Bode's ideal loop about the crossover; without one, the gains' size."""
        vector = np.hstack([np.zeros((self._count, 1)), np.diag(1 / scale)])
        if self._crossover and self._crossover.phase is not None:
            ratios = 2**_IDEAL_LOOP_OCTAVES
            ideal = (1j * ratios) ** (self._crossover.phase / 90)
            loop = self.compiled.scalar_loop(self.reference * ratios)
            is_finite = np.isfinite(loop).all(axis=1)
            loop, ideal = loop[is_finite], ideal[is_finite, None]
            errors = (loop - ideal * np.eye(1, 1 + self._count)) / np.maximum(abs(ideal), 1)
            vector = np.vstack([errors.real, errors.imag, 1e-3 * vector])
        return Rows(np.zeros((1, 1 + self._count)), (vector[None],))

    def _refuse_idle_parameters(self) -> None:
        compiled = self.compiled
        used = np.array([symbol.name in compiled.loop.params for symbol in compiled.symbols])
        written = (*compiled.limits, *compiled.objective)
        for rows in (rows for family in written for rows in family.rows()):
            for terms in (rows.linear, *rows.norms):
                used |= terms.reshape(-1, 1 + self._count)[:, 1:].any(axis=0)
        if not used.all():
            idle = listed(compiled.symbols[k].name for k in np.flatnonzero(~used))
            raise error(
                f"the loop at `{compiled.cut.name}` and the goals do not depend on {idle}",
                compiled.problem.span,
                "cut where the loop passes through the controller, or tune fewer parameters",
            )


def _inequalities(family: Family) -> Callable[[Reals], list[Rows]]:
    return lambda w: [rows for rows in family.rows_at(w) if not rows.is_equality]
