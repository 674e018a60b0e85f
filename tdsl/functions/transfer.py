"""Transfer functions of the diagram, and the frequency response of any transfer function."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from tdsl.diagram import algebra, kinds
from tdsl.diagram import expression as ex
from tdsl.diagram.builtin import Call, builtin
from tdsl.diagram.evaluating import substitute
from tdsl.diagram.expression import Expr, Scalar
from tdsl.diagram.ports import Cut, Route
from tdsl.diagram.values import Matrix, Transfer, Value, each, entries, params_of, variable_of
from tdsl.functions.calculus import limit
from tdsl.functions.stability import linear
from tdsl.language import syntax
from tdsl.language.diagnostics import CannotTell, error
from tdsl.numeric.system import Complexes, Reals

if TYPE_CHECKING:
    from tdsl.analysis.responses import Response


def _is_symbolic(call: Call, *values: Transfer) -> bool:
    period = call.evaluation.period if any(variable_of(x) == "z" for x in values) else None
    return call.evaluation.exact or any(map(params_of, [*values, period or ex.ZERO]))


def _period(call: Call, G: Transfer) -> float | None:
    period = call.evaluation.period if variable_of(G) == "z" else None
    return None if period is None else kinds.real(period, None)


def _response(call: Call, G: Transfer) -> Response:
    from tdsl.analysis.formulas import FormulaResponse

    return FormulaResponse(G, _period(call, G))


def _shaped(G: Transfer, values: np.ndarray) -> Any:
    if not isinstance(G, Matrix):
        return values[0, 0]
    return values[:, 0] if G.is_vector else values


def _finite(w: float) -> float:
    if not math.isfinite(w):
        raise error("the frequency must be finite", hint="for a limit, write `limit(G, s, inf)`")
    return w


def _frequencies(w: Transfer) -> Reals:
    if isinstance(w, Matrix) and not w.is_vector:
        raise error("the frequency is a number, or a vector of numbers")
    return np.array([_finite(kinds.real(entry, None)) for entry in entries(w)])


def _of_route(call: Call, route: Callable[[], Route], symbolic: Route, sign: int) -> Transfer:
    from tdsl.analysis.formulas import implicit_transfer
    from tdsl.numeric.factoring import Unrealisable

    diagram = linear(call, symbolic.diagram)
    if not (call.evaluation.exact or diagram.params):
        with suppress(Unrealisable):
            return implicit_transfer(route(), sign)
    from tdsl.symbolic.closed_loop import transfer

    return transfer(symbolic) if sign > 0 else algebra.negate(transfer(symbolic))


@builtin
def tf(call: Call, route: Route) -> Transfer:
    """The transfer function from an input to a signal, with all loops closed: `tf(r -> y)`. In a
    sampled diagram it is in `z`, and exact at the sample instants for an input that is held.
    """
    return _of_route(call, lambda: route, route, 1)


@builtin
def loop(call: Call, at: Cut) -> Transfer:
    """The return ratio at a signal or at the input of a block, so that the sensitivity there is
    `1/(1 + loop(at))`. With `y[1]`, only that component is cut.
    """
    from tdsl.analysis.cuts import usable

    return _of_route(call, lambda: usable(at).opened, at.opened, -1)


@builtin
def charpoly(call: Call) -> Scalar:
    """The characteristic function of the diagram, in `s` with its delays or in `z`. Its roots are
    the modes of the diagram, hidden ones too.
    """
    from tdsl.symbolic.closed_loop import characteristic

    return characteristic(linear(call, call.evaluation.diagram))


@builtin
def freq(call: Call, G: Transfer, w: Transfer) -> Value | Complexes:
    """The complex value of `G` at the frequency `w`, in radians per time unit. Where the formula is
    0/0 it is the limit. For a scalar `G`, `w` may be a vector.
    """
    if isinstance(w, Matrix) and isinstance(G, Matrix):
        raise error("the response of a matrix is taken at one frequency at a time")
    if _is_symbolic(call, G, w):
        if isinstance(w, Matrix):
            return w.map(lambda entry: _on_axis(call, kinds.scalar(G, None), entry))
        return each(G, lambda entry: _on_axis(call, entry, w))
    values = _response(call, G).at(np.asarray(1j * _frequencies(w)))
    return values[:, 0, 0] if isinstance(w, Matrix) else _shaped(G, values[0])


def _on_axis(call: Call, G: Scalar, w: Scalar) -> Scalar:
    point = ex.multiply(ex.J, w) if w else ex.ZERO
    replacements: dict[Expr, Scalar] = {ex.S: point}
    if variable_of(G) == "z":
        if (period := call.evaluation.period) is None:
            raise error("a function of `z` needs a sample period", hint="declare one: `sample 0.1`")
        replacements[ex.Z] = ex.apply("exp", ex.multiply(point, period))
    return substitute(G, replacements)


@builtin
def phase(call: Call, G: Transfer, w: Transfer) -> Value | Reals:
    """The phase of `G` at the frequency `w` in degrees, unwrapped from zero frequency. There, each
    integrator counts -90 and a negative gain -180.
    """
    from tdsl.analysis.frequency import unwrapped_phase

    def degrees(entry: Scalar) -> Reals:
        return np.degrees(unwrapped_phase(entry, _frequencies(w), _period(call, G)))

    if not isinstance(w, Matrix):
        phases = np.array([[degrees(x)[0] for x in row] for row in algebra.as_matrix(G).rows])
        if np.isnan(phases).any():
            raise CannotTell("there is no phase at a pole or a zero")
        return kinds.from_python(_shaped(G, phases.reshape(algebra.as_matrix(G).shape)))
    return degrees(kinds.scalar(G, None))


@builtin
def dcgain(call: Call, G: Transfer) -> Value:
    """The gain at zero frequency, as a limit: `inf` or `-inf` if `G` integrates."""
    variable = variable_of(G)
    if variable is None:
        return G
    if call.evaluation.exact or params_of(G):
        node = call.node
        written = node.arguments[0] if node.arguments else node.keywords[0].value
        at = ex.ONE if variable == "z" else ex.ZERO
        found: Value = limit.implementation(call, written, syntax.Name(node.span, variable), at)
        return found
    from tdsl.analysis.formulas import FormulaResponse

    period = 1.0 if call.evaluation.period is None else _period(call, G)
    return kinds.from_python(_shaped(G, FormulaResponse(G, period).steady()))


@builtin
def hinf(call: Call, G: Transfer) -> float:
    """The peak of the gain of `G` over frequency; for a matrix, of its largest singular value. For
    a stable `G` this is its H-infinity norm.
    """
    from tdsl.analysis.peaks import peak
    from tdsl.analysis.stability import is_stable_transfer

    value = peak(_response(call, G)).value
    if value < math.inf and is_stable_transfer(G, _period(call, G)) is False:
        asked = call.node.span.text
        call.warn(f"the system in `{asked}` is unstable, so this peak is no bound on its response")
    return value


@builtin
def sigma(call: Call, G: Transfer, w: float) -> float | Reals:
    """The singular values of `G` at the frequency `w`, largest first; for a scalar, its gain."""
    values = _response(call, G).at(np.array([1j * _finite(w)]))[0]
    if values.size == 1:
        return float(abs(values[0, 0]))
    if not np.isfinite(values).all():
        raise CannotTell("the matrix has a pole at this frequency")
    return np.linalg.svd(values, compute_uv=False)


@builtin
def rga(call: Call, G: Transfer, w: Scalar = ex.ZERO) -> Value:
    """The relative gain array of `G` at the frequency `w`. At 0 it is real, and a limit if `G`
    integrates.
    """
    from tdsl.analysis.interaction import relative_gains

    if _is_symbolic(call, G, w):
        matrix = algebra.as_matrix(G).map(lambda entry: _on_axis(call, entry, w))
        pairs = zip(matrix.rows, algebra.transpose(algebra.inverse(matrix)).rows, strict=True)
        return algebra.unwrapped(Matrix.of(map(ex.multiply, *pair) for pair in pairs))
    gains = relative_gains(_response(call, G), _finite(kinds.real(w, None)))
    return kinds.from_python(_shaped(G, gains if w else gains.real))


def _interaction(call: Call, G: Matrix, w: float, by_column: bool) -> Reals:
    from tdsl.analysis.interaction import off_diagonal_shares

    if G.shape[0] != G.shape[1]:
        raise error(f"a square matrix is needed here, but this is {algebra.shape_text(G)}")
    return off_diagonal_shares(_response(call, G), _finite(w), by_column)


@builtin
def row_interaction(call: Call, G: Matrix, w: float = 0) -> Reals:
    """For each output of `G`, the share of the summed gains in its row that lies off the diagonal,
    at the frequency `w`. Shares below 0.5 speak for pairing each output with the same input.
    """
    return _interaction(call, G, w, by_column=False)


@builtin
def column_interaction(call: Call, G: Matrix, w: float = 0) -> Reals:
    """For each input of `G`, the share of the summed gains in its column that lies off the
    diagonal, at the frequency `w`.
    """
    return _interaction(call, G, w, by_column=True)
