"""The exact discrete equivalent of a linear sampled-data system."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from tdsl import limits
from tdsl.language.diagnostics import CannotTell
from tdsl.numeric.equations import Equations, Link
from tdsl.numeric.forms import Basis, Form, alone, combined, forms_of, raised
from tdsl.numeric.history import History, too_long
from tdsl.numeric.network import Mix, Network, SingularLoop
from tdsl.numeric.proper import without_derivatives
from tdsl.numeric.system import (
    DelaySystem,
    Discrete,
    FractionalIntegral,
    Nonlinear,
    Origin,
    Reals,
    Shift,
)


@dataclass(frozen=True, eq=False)
class SampledModel:
    """x[k+1] = A x[k] + B r[k] and y[k] = C x[k] + D r[k], for inputs held over each period.

    y[k] is the right limit at t = k `period`. `inputs` slices the columns of B and D, `signals`
    the rows of C and D. The eigenvalues of A are the modes of the loop, hidden ones too, and
    zeros. A signal in `impulsive` holds impulses, which its rows leave out.
    """

    A: Reals
    B: Reals
    C: Reals
    D: Reals
    period: float
    inputs: Mapping[str, slice]
    signals: Mapping[str, slice]
    state_origins: tuple[Origin, ...]
    impulsive: frozenset[str] = field(default_factory=frozenset)


def lift(system: DelaySystem) -> SampledModel:
    """Raises CannotTell where no finite model is exact."""
    if system.period is None:
        raise CannotTell("the diagram has no block in `z`")
    for element in system.elements:
        if isinstance(element, FractionalIntegral | Nonlinear):
            what = "is nonlinear" if isinstance(element, Nonlinear) else "has a fractional power"
            raise CannotTell(f"`{element.origin.name}` {what}, so no finite model in `z` is exact")
    plain = without_derivatives(system)
    equations = Equations(plain.system)
    history = History(equations, system.period)
    updates = {state: history.next_value(state) for state in equations.rates}
    # Between its steps, a held input has no derivative.
    first = len(equations.inputs) - len(plain.input_rates)
    inputs, holds = equations.inputs[:first], {v: Form() for v in equations.inputs[first:]}
    for link in equations.links:
        if isinstance(link.element, Discrete | Shift):
            _add_sampler(equations, link, [*map(history.value, link.reads)], updates, holds)
    rows = forms_of(np.hstack([plain.system.C, plain.system.D]))
    outputs: list[Form] = []
    signals = {}
    for name, place in plain.system.signals.items():
        start = len(outputs)
        for parts in zip(
            *(rows[x] for x in (place, *plain.derivatives.get(name, ()))), strict=True
        ):
            outputs.append(combined((1.0, history.value(x, order=k)) for k, x in enumerate(parts)))
        signals[name] = slice(start, len(outputs))
    table, origins = _realised(equations, inputs, updates, holds, outputs)
    order, skipped = len(origins), system.element_outputs
    return SampledModel(
        table[:order, :order].copy(),
        table[:order, order:].copy(),
        table[order:, :order].copy(),
        table[order:, order:].copy(),
        system.period,
        {name: slice(x.start - skipped, x.stop - skipped) for name, x in system.inputs.items()},
        signals,
        origins,
        frozenset(signals if plain.input_rates else plain.derivatives),
    )


def _add_sampler(
    equations: Equations,
    link: Link,
    samples: list[Form],
    updates: dict[int, Form],
    holds: dict[int, Form],
) -> None:
    element = link.element
    if isinstance(element, Shift):
        holds[link.gives[0]] = raised(samples[0], element.samples)
    elif isinstance(element, Discrete):
        states = [equations.variable(element.origin) for _ in element.A]
        parts = [*map(alone, states), *samples]
        for results, variables, table in (
            (updates, states, np.hstack([element.A, element.B])),
            (holds, link.gives, np.hstack([element.C, element.D])),
        ):
            for variable, row in zip(variables, table.tolist(), strict=True):
                results[variable] = combined(zip(row, parts, strict=True))


def _realised(
    equations: Equations,
    inputs: list[int],
    updates: dict[int, Form],
    holds: dict[int, Form],
    outputs: list[Form],
) -> tuple[Reals, tuple[Origin, ...]]:
    """[[A, B], [C, D]], with one line of stores for each independent thing to be remembered."""
    network = Network(len(inputs))
    names = {v: k for k, v in enumerate(inputs)} | {v: network.variable() for v in updates | holds}
    origins = [equations.origins[state] for state in updates]
    network.rates = {names[state]: {} for state in updates}
    forms = [*updates.values(), *holds.values(), *outputs]
    by_age: dict[int, dict[int, Form]] = {}
    for number, form in enumerate(forms):
        for (variable, age), weight in form.items():
            by_age.setdefault(age, {}).setdefault(number, {})[variable, 0] = weight

    def present(form: Form) -> Mix:
        return {names[variable]: weight for (variable, _), weight in form.items()}

    mixes = [present(by_age.get(0, {}).get(number, {})) for number in range(len(forms))]
    basis = Basis()
    lines: list[range] = []
    for age in sorted(by_age.keys() - {0}, reverse=True):
        for number, part in by_age[age].items():
            weights = basis.express(part)
            if len(basis.members) > len(lines):
                if len(origins) + age > limits.STATES:
                    raise too_long(len(origins) + age)
                lines.append(line := network.variables(age))
                network.rates[line[0]] = present(basis.members[-1])
                network.rates.update({store: {store - 1: 1.0} for store in line[1:]})
                owner = equations.origins.get(basis.pivots[-1][0])
                origins += [owner or equations.links[0].element.origin] * age
            mixes[number].update({lines[k][age - 1]: x for k, x in weights.items()})
    network.rates.update(zip(map(names.__getitem__, updates), mixes, strict=False))
    network.wires = dict(zip(map(names.__getitem__, holds), mixes[len(updates) :], strict=False))
    network.outputs = mixes[len(updates) + len(holds) :]
    try:
        network.remove_wires()
    except SingularLoop:
        raise CannotTell("the loop is ill-posed at the sample instants: its gain is 1") from None
    return network.matrix(), tuple(origins)
