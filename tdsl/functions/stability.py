"""Stability of the diagram as drawn, and its roots."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from tdsl import limits
from tdsl.diagram import kinds
from tdsl.diagram.builtin import Call, builtin
from tdsl.diagram.graph import Diagram
from tdsl.diagram.values import Condition, IsStable, Matrix, Truth, params_of
from tdsl.language import syntax
from tdsl.language.diagnostics import CannotTell, did_you_mean, error
from tdsl.language.syntax import Expression

if TYPE_CHECKING:
    from tdsl.analysis.stability import Verdict


def linear(call: Call, diagram: Diagram) -> Diagram:
    """The diagram, with a warning if linear analysis takes any of its elements as 1."""
    from tdsl.analysis.linear import linearisation_warnings

    for warning in linearisation_warnings(diagram):
        call.warn(warning)
    return diagram


def numeric_diagram(call: Call) -> Diagram:
    call.evaluation.require_values()
    return linear(call, _drawn(call))


def _drawn(call: Call) -> Diagram:
    diagram = call.evaluation.diagram
    if len(diagram.signals) == len(diagram.inputs):
        hint = "write a signal equation, such as `y = P*u`; for a block alone, ask for `poles(P)`"
        raise error(f"`{call.node.function.text}` needs a diagram, and there is none", hint=hint)
    return diagram


def judged(call: Call) -> Verdict:
    from tdsl.analysis.stability import verdict

    found = verdict(numeric_diagram(call))
    for warning in found.warnings:
        call.warn(warning)
    return found


def _is_symbolic(call: Call) -> bool:
    return call.evaluation.exact or bool(call.evaluation.diagram.params)


@builtin
def stable(call: Call) -> Condition:
    """Whether the diagram as drawn is asymptotically stable at the exact delays given. A mode that
    one block hides from another counts, and a root on the imaginary axis is not stable.
    """
    if _is_symbolic(call):
        return IsStable(linear(call, _drawn(call)))
    found = judged(call)
    return Truth(found.stable, found.reason)


@builtin
def strongly_stable(call: Call) -> Condition:
    """Whether the diagram is stable and stays so under every small enough change of its delays.
    This differs from `stable()` only for a neutral loop.
    """
    if _is_symbolic(call):
        return IsStable(linear(call, _drawn(call)), strongly=True)
    found = judged(call)
    return Truth(found.strongly_stable, found.fragility or found.reason)


@builtin
def unstable_roots(call: Call) -> float:
    """How many roots have a positive real part, or a modulus above 1 in a sampled diagram. Both
    roots of a pair count, roots on the boundary do not, and the number may be `inf`.
    """
    found = judged(call)
    if found.unstable is None:
        raise CannotTell(f"the unstable roots cannot be counted: {found.reason}")
    if found.unstable == 0 and not found.stable:
        call.warn(f"the loop has no unstable root, yet it is not stable: {found.reason}")
    return found.unstable


def _rightmost(call: Call, count: int) -> list[complex]:
    from tdsl.analysis.stability import spectrum

    found = spectrum(numeric_diagram(call), count)
    if found.chain > -math.inf:
        crowd = (
            f"the loop is neutral, and endlessly many roots crowd towards Re s = {found.chain:.6g}"
        )
        if not len(found.roots):
            raise CannotTell(f"{crowd}; none stands clear to the right of them")
        call.warn(f"{crowd}; only those that stand clear to the right of them are listed")
    if found.unconfirmed > found.chain:
        call.warn(f"only the roots right of Re s = {found.unconfirmed:.6g} could be confirmed")
    if found.blurred > 1e-6:
        call.warn(
            f"the roots of a modulus up to {found.blurred:.3g} are lost in rounding error; "
            "their true modulus may be anything below that"
        )
    return [complex(root) for root in found.roots]


@builtin
def rightmost_root(call: Call) -> complex:
    """The root with the largest real part; of a conjugate pair, the upper one. In a sampled
    diagram, the root in `z` with the largest modulus.
    """
    if not (found := _rightmost(call, 1)):
        raise CannotTell("the diagram has no roots")
    return found[0]


@builtin
def roots(call: Call, n: int) -> list[complex]:
    """The `n` rightmost roots, or all if there are fewer. A conjugate pair is listed once, as its
    upper root, and a multiple root as often as it occurs. In a sampled diagram they are the largest
    roots in `z`.
    """
    if not 1 <= n <= limits.ROOTS:
        raise error(f"the number of roots is from 1 up to the limit of {limits.ROOTS}")
    return _rightmost(call, n)


@builtin
def spectral_radius(call: Call) -> float:
    """The largest modulus of a root of a sampled diagram, which is stable if this is below 1."""
    from tdsl.analysis.linear import diagram_network

    if diagram_network(numeric_diagram(call)).period is None:
        message = "`spectral_radius` is for a diagram with a block in `z`, and this has none"
        raise error(message, hint="ask for `rightmost_root()`")
    return max(map(abs, _rightmost(call, 1)), default=0.0)


@builtin
def stable_range(call: Call, param: Expression, lo: float, hi: float) -> list[tuple[float, float]]:
    """Each interval `[from, to]` of a parameter between `lo` and `hi` in which the diagram is
    stable. The parameter moves as in a scenario: tuned values and `nominal(...)` stay.
    """
    from tdsl.analysis import ranges

    evaluation = call.evaluation
    declared = evaluation.program.params
    if not isinstance(param, syntax.Name) or param.text not in declared:
        hint = did_you_mean(param.span.text, declared) or "declare the gain or delay with `param`"
        raise error(f"`{param.span.text}` is not the name of a parameter", param.span, hint)
    if not -math.inf < lo < hi < math.inf:
        raise error(f"the range needs finite ends with lo < hi, not {lo:g} and {hi:g}")
    if evaluation.exact:
        raise CannotTell("`stable_range` is a numeric search, which proves nothing")
    present = evaluation.value(param.text)
    if isinstance(present, Matrix):
        hint = "make the entry, or a factor of the matrix, a parameter of its own"
        raise error(f"`{param.text}` is not a scalar", param.span, hint)

    def build(value: float) -> Diagram:
        variant = evaluation.overridden({param.text: value})
        variant.require_values()
        return linear(call, variant.diagram)

    _drawn(call)
    known = None if params_of(kinds.scalar(present, None)) else kinds.real(present, None)
    found = ranges.stable_range(build, lo, hi, known)
    for warning in found.warnings:
        call.warn(f"`{call.node.span.text}`: {warning}")
    return found.intervals
