"""One block, scalar or matrix, as states and elements."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache, partial
from weakref import WeakKeyDictionary

from tdsl.diagram.expression import Expr, Number, Scalar
from tdsl.diagram.values import Matrix, Transfer, variable_of
from tdsl.language.diagnostics import error
from tdsl.numeric import factoring
from tdsl.numeric.factoring import Factored
from tdsl.numeric.matrices import realise_matrix
from tdsl.numeric.network import Network, Part
from tdsl.numeric.statespace import holds_matrices, realise_state_space
from tdsl.numeric.system import Discrete

_known: WeakKeyDictionary[Expr | Matrix, Network] = WeakKeyDictionary()
"""A network is kept as long as its block, so a sweep's variants leave nothing behind."""


@contextmanager
def arithmetic_faults() -> Iterator[None]:
    try:
        yield
    except ZeroDivisionError:
        raise error("this divides by a transfer function that is zero") from None
    except OverflowError:
        raise error("the coefficients of this block pass the limit of 1e308") from None


def causal_form(entry: Scalar) -> Factored:
    form = factoring.factored(entry)
    if form.lead.delay < 0:
        raise error(
            f"this has a negative delay of {float(form.lead.delay):.6g}: it would need the future",
            hint="a delay is `exp(-L*s)` with L >= 0",
        )
    return form


def _sampled_form(entry: Scalar) -> Factored:
    form = factoring.factored(entry)
    ahead = form.lead.rational.degree
    if ahead > 0:
        raise error(
            f"this needs its input {ahead} sample{'s' * (ahead > 1)} into the future",
            hint=f"multiply it by `z^-{ahead}`",
        )
    return form


def realise(gain: Transfer) -> Network:
    """The block's network, which has no wires. It is shared, and must not be changed."""
    if not isinstance(gain, Expr | Matrix):
        return _of_number(gain)
    return _known.get(gain) or _known.setdefault(gain, _realised(gain))


@lru_cache(maxsize=32)
def _of_number(gain: Number) -> Network:
    return _realised(gain)


def _realised(gain: Transfer) -> Network:
    rows = gain.rows if isinstance(gain, Matrix) else ((gain,),)
    sampled = variable_of(gain) == "z"
    with arithmetic_faults():
        if any(holds_matrices(x) for row in rows for x in row) and (
            network := realise_state_space(rows)
        ):
            return network
        if sampled:
            forms = [[_sampled_form(entry) for entry in row] for row in rows]
        else:
            forms = [[factoring.in_lowest_terms(causal_form(x)) for x in row] for row in rows]
        network = realise_matrix(forms, sampled)
    return _behind_samplers(network) if sampled else network


def _behind_samplers(network: Network) -> Network:
    """All but the buffers of a network in `z`, as one Discrete element."""
    is_direct = any(variable < network.inputs for mix in network.outputs for variable in mix)
    if network.parts and not network.rates and not is_direct:
        return network
    table, order, buffers = network.matrix(), len(network.rates), len(network.parts)
    A, B = table[:order, :order], table[:order, order:]
    C, D = table[order:, :order], table[order:, order:]
    outer = Network(network.inputs)
    stored, given = outer.variables(buffers), outer.variables(len(D))
    read = [*stored, *range(network.inputs)]
    used = [k for k in range(len(read)) if k >= buffers or table[:, order + k].any()]
    results = [{variable: 1.0} for variable in given]
    rows = list(range(len(D)))
    # A buffer that only gives an output needs no second pass through the element.
    for row, mix in enumerate(network.outputs, start=buffers):
        places = {part.gives[0]: stored[k] for k, part in enumerate(network.parts)}
        if mix and all(variable in places for variable in mix):
            results[row] = {places[variable]: weight for variable, weight in mix.items()}
            rows.remove(row)
    used = [k for k in used if k >= buffers or B[:, k].any() or D[rows, k].any()]
    make = partial(Discrete, A=A, B=B[:, used], C=C[rows], D=D[rows][:, used])
    outer.parts.append(Part(make, [{read[k]: 1.0} for k in used], [given[row] for row in rows]))
    for k, part in enumerate(network.parts):
        outer.parts.append(Part(part.make, [results[k]], [stored[k]]))
    outer.outputs = results[buffers:]
    return outer
