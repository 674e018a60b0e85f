"""Linear combinations of variables under powers of one operator: `s`, or a delay of a sample."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TypeAlias

from tdsl.numeric.rational import ROUNDING
from tdsl.numeric.system import Reals

Key: TypeAlias = tuple[int, int]
"""A variable, and the power of the operator that acts on it."""

Form: TypeAlias = dict[Key, float]


def alone(variable: int, power: int = 0) -> Form:
    return {(variable, power): 1.0}


def forms_of(table: Reals) -> list[Form]:
    """One for each row, the columns being the variables."""
    return [{(int(k), 0): float(row[k]) for k in row.nonzero()[0]} for row in table]


def combined(parts: Iterable[tuple[float, Form]]) -> Form:
    """The weighted sum, without what cancels to rounding error."""
    sums: Form = {}
    sizes: Form = {}
    for factor, form in parts:
        if factor:
            for key, weight in form.items():
                sums[key] = sums.get(key, 0.0) + factor * weight
                sizes[key] = sizes.get(key, 0.0) + abs(factor * weight)
    return {key: x for key, x in sums.items() if x and not abs(x) < ROUNDING * sizes[key]}


def raised(form: Form, by: int = 1) -> Form:
    """Times a power of the operator. Terms that would get a negative power are left out."""
    return {(v, power + by): weight for (v, power), weight in form.items() if power + by >= 0}


def coefficient(form: Form, power: int) -> Form:
    return {(v, 0): weight for (v, its), weight in form.items() if its == power}


def highest_power(form: Form) -> int:
    return max((power for _, power in form), default=0)


class Basis:
    """Independent forms, in echelon order, that span all the forms given so far.

    Each one's pivot is its largest weight, among the `preferred` keys if it has any.
    """

    def __init__(self, preferred: Callable[[Key], bool] = lambda key: True) -> None:
        self.preferred = preferred
        self.members: list[Form] = []
        self.pivots: list[Key] = []

    def express(self, form: Form) -> dict[int, float]:
        """The weight of each member in this form. What they do not span becomes a new member."""
        weights = {}
        for number, (pivot, member) in enumerate(zip(self.pivots, self.members, strict=True)):
            if pivot in form:
                weights[number] = form[pivot] / member[pivot]
                form = combined([(1.0, form), (-weights[number], member)])
        if form:
            weights[len(self.members)] = 1.0
            self.pivots.append(max(form, key=lambda key: (self.preferred(key), abs(form[key]))))
            self.members.append(form)
        return weights
