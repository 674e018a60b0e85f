"""`tdsl.LoopShaping`: the convex program of a model's `tune ... by loop_shaping`, in cvxpy."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any

import cvxpy as cp
import numpy as np

from tdsl.api.model import Model
from tdsl.diagram.values import Matrix, entries
from tdsl.language import syntax
from tdsl.language.diagnostics import error
from tdsl.numeric.system import Reals
from tdsl.running.guard import deep_stack
from tdsl.tuning.cone import Rows, aim_unit
from tdsl.tuning.failure import TuningFailed
from tdsl.tuning.loop_shaping import Shaper
from tdsl.tuning.problem import located, pose, tune

# With these, c*_REAL + d*_IMAGINARY has the eigenvalues +-|c + j d| (Merrikh-Bayat 2017).
_REAL = np.array([[0, 1, 0, 0], [1, 0, 0, 0], [0, 0, 0, 1], [0, 0, 1, 0]])
_IMAGINARY = np.array([[0, 0, 0, 1], [0, 0, -1, 0], [0, -1, 0, 0], [1, 0, 0, 0]])


class LoopShaping:
    """The first `loop_shaping` statement of a model, to inspect, extend and solve with cvxpy.

    `gains` holds an expression for each tuned parameter; after a solve, its `.value` is the gain.
    A band stands for the frequencies at which tdsl's own solution needed it. Nothing solved here
    is certified.
    """

    def __init__(self, model: Model) -> None:
        if not isinstance(model, Model):
            raise error("LoopShaping takes a model", hint='write LoopShaping(tdsl.load("m.tds"))')
        with deep_stack(model._study.program.source):
            self._shaper = shaper = _first_shaper(model)
            self._program = shaper.formulation.program
            with suppress(TuningFailed):
                self._program = shaper.solve().program
        scale, first = self._program.scale, 0
        self._scaled = cp.Variable(len(scale), name="scaled gains")
        self._x = cp.multiply(scale, self._scaled)
        self.gains: dict[str, cp.Expression] = {}
        for name, form in shaper.problem.unknowns.forms.items():
            part = self._x[first : (first := first + len(list(entries(form))))]
            if not isinstance(form, Matrix):
                part = part[0]
            elif not form.is_vector:
                part = cp.reshape(part, form.shape, order="C")
            self.gains[name] = part

    def loop(self, w: float) -> cp.Expression:
        """The loop at this frequency: a complex affine expression, a matrix for a vector cut."""
        terms = self._shaper.compiled.loop.at([w])[0]
        if not np.isfinite(terms).all():
            raise error(f"the loop is not finite at the frequency {w:g}")
        size = terms.shape[1]
        flat = terms[0].ravel() + terms[1:].reshape(len(terms) - 1, -1).T @ self._x
        return flat[0] if size == 1 else cp.reshape(flat, (size, size), order="C")

    def problem(self, form: str = "cone") -> cp.Problem:
        """A second-order cone program, or with `form` "lmi" the same as real matrix inequalities.

        It minimises the first aim only, and so leaves ties unbroken.
        """
        if form not in ("cone", "lmi"):
            raise error(f"there is no form {form!r}", hint='the forms are "cone" and "lmi"')
        program, level = self._program, cp.Variable(name="level")
        aim = [rows for family in program.aims[0] for rows in family.rows()]
        unit = aim_unit(aim, program.scale)
        limits = replace(program, margin=0.0).limit_rows()
        constraints = [c for rows in aim for c in self._at_most(rows, unit * level, form)]
        constraints += [c for rows in limits for c in self._at_most(rows, 0.0, form)]
        return cp.Problem(cp.Minimize(unit * level), constraints)

    def _at_most(self, raw: Rows, level: Any, form: str) -> list[cp.Constraint]:
        weights = 1 / raw.sizes(self._program.scale)
        rows = raw.in_units(self._program.scale).times(weights)
        total, cones = self._applied(rows.linear) - cp.multiply(weights, level), []
        for norm in rows.norms:
            lengths = cp.Variable(len(rows))
            total = total + lengths
            within = cp.SOC if form == "cone" else _matrix_inequality
            cones += [within(lengths[k], self._applied(terms)) for k, terms in enumerate(norm)]
        return [total == 0 if rows.is_equality else total <= 0, *cones]

    def _applied(self, terms: Reals) -> cp.Expression:
        return terms[:, 0] + terms[:, 1:] @ self._scaled


def _matrix_inequality(length: cp.Expression, vector: cp.Expression) -> cp.Constraint:
    """|vector| <= length: the paper's 4x4 form for a complex number, else a Schur complement."""
    if vector.size == 2:
        return length * np.eye(4) >> vector[0] * _REAL + vector[1] * _IMAGINARY
    column = cp.reshape(vector, (vector.size, 1), order="C")
    border = cp.bmat([[np.zeros((1, 1)), column.T], [column, np.zeros((vector.size,) * 2)]])
    return length * np.eye(1 + vector.size) >> border


def _first_shaper(model: Model) -> Shaper:
    study = model._study
    evaluation, statements = study.untuned, study.program.all(syntax.Tune)
    methods = [statement.method.function.text for statement in statements]
    if "loop_shaping" not in methods:
        raise error("this model has no `tune ... by loop_shaping`", study.start)
    place = methods.index("loop_shaping")
    for earlier in statements[:place]:
        values = {**evaluation.values, **tune(earlier, evaluation).values}
        evaluation = replace(evaluation, values=values)
    problem = pose(statements[place], evaluation)
    with located(problem.span):
        return Shaper(problem)
