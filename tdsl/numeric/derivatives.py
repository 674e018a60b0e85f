"""Moving derivatives to where they do no harm.

Downstream, a derivative passes through delays until a state absorbs it or it ends in a signal.
Where it meets a nonlinear element or a sampler it goes upstream instead, to states and inputs.
"""

from __future__ import annotations

from dataclasses import replace

from tdsl.language.diagnostics import CannotTell
from tdsl.numeric import refusals
from tdsl.numeric.equations import Equations, Link
from tdsl.numeric.forms import Form, Key, alone, coefficient, combined, highest_power, raised
from tdsl.numeric.growth import LINEAR, Growth
from tdsl.numeric.sharing import share
from tdsl.numeric.system import (
    Delay,
    Derivative,
    Element,
    FractionalIntegral,
    InputRate,
    Nonlinear,
    Window,
)
from tdsl.numeric.windows import window_rate

_SPARE_ROUNDS = 50


def write_out_derivatives(equations: Equations) -> Growth:
    """Put `s` in place of the Derivative elements. Raises AdvancedLoop."""
    for link in list(equations.links):
        if isinstance(link.element, Derivative):
            equations.replace(link, raised(link.reads[0]))
    equations.solve()
    growth = _with_proper_inner_loops(equations)
    if growth.improper_loop(with_delays=True):
        # A plant and its model may cancel, which shows once they share their delay.
        share(equations, Delay)
        growth = _with_proper_inner_loops(equations)
        if loop := growth.improper_loop(with_delays=True):
            delay = next(x for x in loop if not isinstance(x.element, FractionalIntegral))
            raise refusals.advanced_loop(equations.source, delay.element.origin)
    return growth


def _with_proper_inner_loops(equations: Equations) -> Growth:
    """An improper loop without delay is causal, but must be solved the other way round."""
    for _ in range(_SPARE_ROUNDS + 4 * len(equations.links)):
        growth = Growth(equations)
        if not (loop := growth.improper_loop(with_delays=False)):
            return growth
        windows = [link for link in loop if isinstance(link.element, Window)]
        if windows and not any(highest_power(link.reads[0]) for link in windows):
            break
        for link in windows or loop:
            if isinstance(link.element, FractionalIntegral):
                _invert(equations, link, link.element)
            elif isinstance(link.element, Window):
                _by_parts(equations, link, link.element)
        equations.solve()
    raise _stuck(equations, loop[0])


def _invert(equations: Equations, link: Link, integral: FractionalIntegral) -> None:
    """w = s^-a v becomes v = s q with q = s^(a - 1) w."""
    equations.links.remove(link)
    rest = equations.through(replace(integral, order=1 - integral.order), alone(link.gives[0]))
    rate = combined([(1.0, raised(rest)), (integral.shift, rest)])
    equations.equate(link.gives[0], rate, link.reads[0])


def _by_parts(equations: Equations, link: Link, window: Window) -> None:
    plain = equations.through(window, coefficient(link.reads[0], 0))
    rate = window_rate(equations, window, raised(link.reads[0], -1))
    equations.replace(link, combined([(1.0, plain), (1.0, rate)]))


def _stuck(equations: Equations, link: Link) -> CannotTell:
    block = refusals.differentiator(equations.source, link.element.origin, in_loop=True)
    return CannotTell(
        f"the derivative in `{block.name}` cannot be taken out of its loop; give it a filter"
    )


def move_downstream(equations: Equations, slow_pole: float = 0.0, absorbed: int = 0) -> None:
    """Clear `s` from what the linear elements read.

    An element E that reads a + s b becomes E a + s E b. Given a `slow_pole` p, a fractional one
    becomes (s + p) E/(s + p) instead, which takes one more state but no second element.
    It keeps as many powers of `s` as its bank of lags will have `absorbed`.
    """
    copies: dict[Link, list[int]] = {}
    for _ in range(_SPARE_ROUNDS + 4 * len(equations.links)):
        improper = [
            link
            for link in equations.links
            if isinstance(link.element, LINEAR)
            and highest_power(link.reads[0])
            > len(copies.get(link, ())) + absorbed * isinstance(link.element, FractionalIntegral)
        ]
        if not improper:
            break
        for link in improper:
            element, (output,) = link.element, link.gives
            if isinstance(element, Window):
                _by_parts(equations, link, element)
            elif isinstance(element, FractionalIntegral) and slow_pole:
                equations.substitute({output: alone(output, 1) | {(output, 0): slow_pole}})
                link.reads[0] = equations.lag(element.origin, slow_pole, link.reads[0])
            else:
                copies.setdefault(link, []).append(equations.variable(element.origin))
                copy = alone(copies[link][-1], len(copies[link]))
                equations.substitute({output: alone(output) | copy})
            equations.solve()
    else:
        raise _stuck(equations, improper[0])
    for link, outputs in copies.items():
        read = link.reads[0]
        for power, output in enumerate([*link.gives, *outputs]):
            if part := coefficient(read, power):
                equations.links.append(Link(replace(link.element), [part], [output]))
            else:
                equations.substitute({output: {}})
                read = link.reads[0]
        equations.links.remove(link)


def clear_the_rest(equations: Equations) -> list[InputRate]:
    """Clear `s` from what the other elements read, and from the signals where it is harmless."""
    upstream = _Upstream(equations)
    for link in list(equations.links):
        if not isinstance(link.element, LINEAR):
            link.reads[:] = [upstream.plain(read, link.element) for read in link.reads]
    for forms in equations.signals.values():
        forms[:] = [upstream.plain(form, None) for form in forms]
    return [
        InputRate(
            equations.column(upstream.known[of, order]),
            equations.column(of),
            order,
            refusals.differentiator(equations.source, reader.origin),
            reader.origin,
        )
        for (of, order), reader in upstream.input_readers.items()
    ]


class _Upstream:
    """The derivative of a delay is a second delay, which reads the derivative of its input."""

    def __init__(self, equations: Equations) -> None:
        self.equations = equations
        self.known: dict[Key, int] = {}
        self.input_readers: dict[Key, Element] = {}
        self._window_rates: dict[int, Form] = {}

    def _giver(self, variable: int) -> Link | None:
        return next((link for link in self.equations.links if variable in link.gives), None)

    def plain(self, form: Form, reader: Element | None) -> Form:
        """The form without `s`. With no reader, `s` stays on what may jump."""
        return combined(
            (weight, self._derivative(key, reader) if key[1] else alone(key[0]))
            for key, weight in self.equations.normal(form).items()
        )

    def _derivative(self, key: Key, reader: Element | None) -> Form:
        equations, (variable, order) = self.equations, key
        link = self._giver(variable)
        if link and isinstance(link.element, Window):
            if variable not in self._window_rates:
                self._window_rates[variable] = window_rate(equations, link.element, link.reads[0])
            return self.plain(raised(self._window_rates[variable], order - 1), reader)
        if reader is None and self._may_jump(key):
            return {key: 1.0}
        if key in self.known:
            return alone(self.known[key])
        if link and isinstance(link.element, LINEAR):
            self.known[key] = equations.variable(link.element.origin)
            twin = Link(replace(link.element), [{}], [self.known[key]])
            equations.links.append(twin)
            twin.reads[0] = self.plain(raised(link.reads[0], order), reader)
        elif link and reader:
            is_held = not isinstance(link.element, Nonlinear)
            what = "an impulse at each step of" if is_held else "the derivative of"
            what += (
                f" `{link.element.origin.name}`{'' if is_held else ', which may hold impulses,'}"
            )
            raise refusals.impulse_into(equations.source, reader, what)
        elif reader:
            self.known[key] = equations.variable(reader.origin)
            equations.inputs.append(self.known[key])
            self.input_readers[key] = reader
        return alone(self.known[key])

    def _may_jump(self, start: Key) -> bool:
        """Whether this derivative needs that of an input, a nonlinear element or a hold."""
        pending, seen = [start], {start}
        while pending:
            variable, order = pending.pop()
            link = self._giver(variable)
            if link is None or not isinstance(link.element, LINEAR):
                return True
            order -= isinstance(link.element, Window)
            needed = {key for key in self.equations.normal(raised(link.reads[0], order)) if key[1]}
            pending += needed - seen
            seen |= needed
        return False
