"""A delay system as sparse equations in `s`, which can be rearranged without changing its modes."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tdsl import limits
from tdsl.language.diagnostics import error
from tdsl.numeric.forms import Form, alone, coefficient, combined, forms_of, highest_power, raised
from tdsl.numeric.system import DelaySystem, Element, InputRate, Origin, ProperSystem


@dataclass(eq=False)
class Link:
    """An element, what it reads, and the variables that it gives."""

    element: Element
    reads: list[Form]
    gives: list[int]


class Equations:
    """In every form the states stand without `s`, which their `rates` take the place of.

    A variable in `unknowns` is neither a state, an input nor given by a link; `solve` finds it.
    """

    def __init__(self, system: DelaySystem) -> None:
        self.source = system
        order = len(system.A)
        self.size: int = order + system.D.shape[1]
        self.rates = dict(enumerate(forms_of(np.hstack([system.A, system.B]))))
        self.origins = dict(enumerate(system.state_origins))
        rows = forms_of(np.hstack([system.C, system.D]))
        self.signals = {name: rows[place] for name, place in system.signals.items()}
        self.links: list[Link] = []
        row, column = 0, order
        for element in system.elements:
            gives = list(range(column, column + element.outputs))
            self.links.append(Link(element, rows[row : row + element.inputs], gives))
            self.origins.update(dict.fromkeys(gives, element.origin))
            row, column = row + element.inputs, column + element.outputs
        self.inputs = list(range(column, self.size))
        self.unknowns: set[int] = set()
        self._pending: list[Form] = []

    def variable(self, origin: Origin) -> int:
        self.origins[self.size] = origin
        self.size += 1
        return self.size - 1

    def through(self, element: Element, read: Form) -> Form:
        """The output of a new element."""
        if not read:
            return {}
        self.links.append(Link(element, [read], [self.variable(element.origin)]))
        return alone(self.links[-1].gives[0])

    def lag(self, origin: Origin, pole: float, feed: Form, gain: float = 1.0) -> Form:
        """A new state, gain/(s + pole) times the feed."""
        state = self.variable(origin)
        self.rates[state] = combined([(-pole, alone(state)), (gain, feed)])
        return alone(state)

    def normal(self, form: Form) -> Form:
        while any(power and v in self.rates for v, power in form):
            form = combined(
                (weight, raised(self.rates[v], power - 1))
                if power and v in self.rates
                else (weight, alone(v, power))
                for (v, power), weight in form.items()
            )
        return form

    def substitute(self, values: Mapping[int, Form]) -> None:
        def changed(form: Form) -> Form:
            if not any(v in values for v, _ in form):
                return form
            return combined(
                (weight, raised(values[v], power) if v in values else alone(v, power))
                for (v, power), weight in form.items()
            )

        self.rates = {state: changed(rate) for state, rate in self.rates.items()}
        reads = [link.reads for link in self.links]
        for forms in (*reads, *self.signals.values(), self._pending):
            forms[:] = [self.normal(changed(form)) for form in forms]

    def replace(self, link: Link, output: Form) -> None:
        """Take a link out, and define its output by a form that may hold that output itself."""
        self.links.remove(link)
        self.equate(link.gives[0], alone(link.gives[0]), output)

    def equate(self, unknown: int, left: Form, right: Form) -> None:
        """One more unknown, and one more equation."""
        self.unknowns.add(unknown)
        self._pending.append(self.normal(combined([(1.0, left), (-1.0, right)])))

    def solve(self) -> None:
        """Eliminate the unknowns (the shuffle of Luenberger 1978), and `s` from the rates."""
        while self._pending:
            equation = min(self._pending, key=lambda form: highest_power(self._unknown(form)))
            self._pending.remove(equation)
            self._eliminate(equation)
        # x' = f + s g becomes x' = f for the new state x - g.
        while moved := {x: g for x, rate in self.rates.items() if (g := raised(rate, -1))}:
            self.rates = {state: coefficient(rate, 0) for state, rate in self.rates.items()}
            self.substitute({state: alone(state) | form for state, form in moved.items()})

    def _unknown(self, form: Form) -> Form:
        return {key: weight for key, weight in form.items() if key[0] in self.unknowns}

    def _eliminate(self, equation: Form) -> None:
        unknown = self._unknown(equation)
        power = highest_power(unknown)
        if power:
            top = coefficient(unknown, power)
            origin = self.origins[_pivot(top)]
            new = self.variable(origin)
            rest = combined([(-1.0, equation), (1.0, raised(top, power))])
            if power == 1:
                self.rates[new] = rest
                self._isolate(_pivot(top), top | {(new, 0): -1.0})
            else:
                self.unknowns.add(new)
                self._pending += [raised(top) | {(new, 0): -1.0}, rest | {(new, power - 1): -1.0}]
        elif unknown:
            self._isolate(_pivot(unknown), equation)
        elif states := {key: x for key, x in equation.items() if key[0] in self.rates}:
            state = _pivot(states)
            self._pending.append(combined([(1.0, alone(state, 1)), (-1.0, self.rates.pop(state))]))
            self._isolate(state, equation)
        else:
            origin = self.origins[min(self.unknowns)]
            raise error(
                f"the loop through `{origin.name}` is ill-posed: its gain is 1 at every "
                "frequency, so it has no unique solution",
                origin.span,
                "check the sign of the feedback",
            )

    def _isolate(self, variable: int, equation: Form) -> None:
        rest = dict(equation)
        weight = rest.pop((variable, 0))
        self.unknowns.discard(variable)
        self.substitute({variable: combined([(-1 / weight, rest)])})

    def column(self, variable: int) -> int:
        """Where an input stands among the columns of B and D."""
        return sum(len(link.gives) for link in self.links) + self.inputs.index(variable)

    def assembled(self, input_rates: Iterable[InputRate] = ()) -> ProperSystem:
        """The matrices, once `s` is left in the signals alone."""
        order = len(self.rates)
        if order > limits.STATES:
            message = f"the diagram passes the limit of {limits.STATES} states"
            raise error(message, self.origins[max(self.rates)].span)
        rows = [read for link in self.links for read in link.reads]

        def placed(forms: Sequence[Form], power: int) -> slice:
            rows.extend(coefficient(form, power) for form in forms)
            return slice(len(rows) - len(forms), len(rows))

        signals = {name: placed(forms, 0) for name, forms in self.signals.items()}
        derivatives = {
            name: tuple(placed(forms, power + 1) for power in range(top))
            for name, forms in self.signals.items()
            if (top := max(map(highest_power, forms), default=0))
        }
        given = [variable for link in self.links for variable in link.gives]
        columns = {(v, 0): k for k, v in enumerate([*self.rates, *given, *self.inputs])}
        table = np.zeros((order + len(rows), len(columns)))
        for number, form in enumerate([*self.rates.values(), *rows]):
            table[number, [columns[key] for key in form]] = list(form.values())
        if not np.isfinite(table).all():
            raise error("the gains of the diagram multiply to more than the limit of 1e308")
        by = len(given) - self.source.element_outputs
        system = replace(
            self.source,
            A=table[:order, :order].copy(),
            B=table[:order, order:].copy(),
            C=table[order:, :order].copy(),
            D=table[order:, order:].copy(),
            elements=tuple(link.element for link in self.links),
            inputs={x: slice(at.start + by, at.stop + by) for x, at in self.source.inputs.items()},
            signals=signals,
            state_origins=tuple(self.origins[state] for state in self.rates),
        )
        return ProperSystem(system, derivatives, tuple(input_rates))


def _pivot(form: Form) -> int:
    return max(form, key=lambda key: abs(form[key]))[0]
