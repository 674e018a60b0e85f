"""Solving equations for parameters. An equation in `s` or `z` must hold for every `s` or `z`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from tdsl import limits
from tdsl.diagram import expression as ex
from tdsl.diagram.evaluating import substitute
from tdsl.diagram.expression import Expr, Scalar
from tdsl.diagram.values import Condition, Matrix, params_of
from tdsl.language.diagnostics import CannotTell, ModelError, error
from tdsl.symbolic.factoring import Layout, factored
from tdsl.symbolic.field import Field, is_zero
from tdsl.symbolic.generators import Generator
from tdsl.symbolic.proof import budget, domain, identities
from tdsl.symbolic.ratio import Polynomial, Ratio
from tdsl.symbolic.rewriting import holds, rewritten


@dataclass(frozen=True)
class Solution:
    """`needs` say where the equations are defined, and fix the unknowns."""

    values: dict[Expr, Scalar]
    needs: tuple[Condition, ...] = ()


def solutions(zeros: Sequence[Scalar], unknowns: Sequence[ex.Symbol]) -> list[Solution]:
    """The values of the unknowns that make each of `zeros` vanish."""
    field = Field([*zeros, *unknowns])
    elements = [field.element(zero) for zero in zeros]
    equations = [x for found in elements for x in identities.by_shape(field, found.top).values()]
    names = {unknown.name for unknown in unknowns}
    inside = [
        generator
        for generator in field.generators
        if params_of(generator.value) & names and generator not in map(Generator, unknowns)
    ]
    if any(generator.is_dynamic for generator in inside):
        raise CannotTell("`solve` cannot find an unknown that is a delay, or a power of `s` or `z`")
    places = [place for unknown in unknowns if (place := field.index(unknown)) is not None]
    monomials = (powers for equation in equations for powers in equation.monoms())
    if inside or any(sum(powers[k] for k in places) > 1 for powers in monomials):
        found = _nonlinear(field, equations, unknowns)
    else:
        found = _linear(field, equations, unknowns, places)
    usable = [x for x in found if all(_is_defined(zero, x) for zero in zeros)]
    for solution in usable:
        free = [x for x in unknowns if any(holds(value, x) for value in solution.values.values())]
        if free and len(usable) == 1:
            raise _undetermined(free[0])
    return [
        Solution(x.values, (*x.needs, *domain.conditions(substitute(y, x.values) for y in zeros)))
        for x in usable
    ]


def _linear(
    field: Field, equations: list[Polynomial], unknowns: Sequence[ex.Symbol], places: list[int]
) -> list[Solution]:
    """Gauss-Jordan elimination, with the simplest pivots."""
    rows = [
        [Ratio.of(x) for x in (*map(p.derivative, places), p.subs(dict.fromkeys(places, 0)))]
        for p in equations
    ]
    done: list[list[Ratio]] = []
    determinant = field.constant(1)
    for column in range(len(unknowns)):
        usable = [row for row in rows if field.normal(row[column])]
        if not usable:
            raise _undetermined(unknowns[column])
        chosen = min(usable, key=lambda row: (len(row[column].top), row[column].top.total_degree()))
        determinant *= chosen[column]
        pivot = [x / chosen[column] for x in chosen]
        rows, done = (
            [
                [x - row[column] * y for x, y in zip(row, pivot, strict=True)]
                for row in group
                if row is not chosen
            ]
            for group in (rows, done)
        )
        done.append(pivot)
    if any(field.normal(row[-1]) for row in rows):
        if field.rounded:
            raise CannotTell("more equations than unknowns cannot be solved in rounded numbers")
        return []
    layout = Layout(field)
    values = (layout.factored(field.normal(-row[-1])) for row in done)
    needs = domain.nonzero_factors(field, determinant.top)
    return [Solution(dict(zip(unknowns, values, strict=True)), tuple(needs))]


def _nonlinear(
    field: Field, polynomials: list[Polynomial], unknowns: Sequence[ex.Symbol]
) -> list[Solution]:
    """By sympy, each answer checked by putting it back."""
    import sympy

    from tdsl.symbolic.convert import from_sympy, to_sympy

    equations = [field.expanded(x, exact=True) for x in polynomials]
    symbols = [to_sympy(unknown) for unknown in unknowns]

    def solved() -> Any:
        return sympy.solve([to_sympy(x) for x in equations], symbols, dict=True, simplify=False)

    try:
        answers = budget.within(limits.PROOF_SECONDS / 2, solved)
    except (budget.OutOfBudget, NotImplementedError):
        answers = []
    if not answers:
        raise CannotTell("no solution of these nonlinear equations was found in closed form")
    found = []
    for answer in answers:
        row = [from_sympy(answer.get(symbol, symbol)) for symbol in symbols]
        values: dict[Expr, Scalar] = {
            x: value
            for x, value in zip(unknowns, row, strict=True)
            if not isinstance(value, Matrix)
        }
        if not any(holds(value, ex.J) for value in values.values()):
            found.append(Solution({x: factored(value) for x, value in values.items()}))
    found = [x for x in found if _checked(equations, x)]
    return [_rounded(x) for x in found] if field.rounded else found


def _rounded(solution: Solution) -> Solution:
    """What came from rounded numbers must not pass for exact."""
    halves = {x: ex.multiply(0.5, value) for x, value in solution.values.items()}
    return Solution({x: factored(ex.add(half, half)) for x, half in halves.items()})


def _checked(equations: list[Scalar], solution: Solution) -> bool:
    if not all(_is_defined(equation, solution) for equation in equations):
        return False
    for equation in equations:
        left = substitute(equation, solution.values)
        if not (is_zero(left) or is_zero(rewritten(left, _with_tidy_argument))):
            raise CannotTell("a solution of these nonlinear equations could not be confirmed")
    return True


def _with_tidy_argument(node: Expr, operands: list[Scalar]) -> Scalar | None:
    """So that exp(-T/(-T/log(p))) shows itself to be p."""
    return ex.apply(node.function, *map(factored, operands)) if isinstance(node, ex.Apply) else None


def _is_defined(value: Scalar, solution: Solution) -> bool:
    try:
        value = substitute(value, solution.values)
        Field([value]).element(value)
    except (ZeroDivisionError, ModelError):
        return False
    return True


def _undetermined(unknown: ex.Symbol) -> ModelError:
    return error(f"the equations do not fix `{unknown.name}`", hint="add an equation for it")
