"""The powers of `s` that the paths between elements follow at high frequency."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tdsl.numeric.equations import Equations, Link
from tdsl.numeric.forms import Form, combined, highest_power
from tdsl.numeric.system import Delay, Element, FractionalIntegral, Reals, Window
from tdsl.numeric.windows import window_degrees

LINEAR = Delay | Window | FractionalIntegral
"""The elements that a derivative passes through."""

SLACK = 1e-9
_ENDLESS = 1e6


def _degrees(element: Element) -> tuple[float, float]:
    """Of its undelayed part, and of all of it."""
    if isinstance(element, Window):
        now, later = window_degrees(element)
        return now, max(now, later)
    if isinstance(element, FractionalIntegral):
        return -element.order, -element.order
    return -np.inf, 0.0


class Growth:
    """For solved equations. `paths[i, k]` is the degree from link k's output to link i's input."""

    def __init__(self, equations: Equations) -> None:
        self.equations = equations
        self.links = [link for link in equations.links if isinstance(link.element, LINEAR)]
        ends = [form for forms in equations.signals.values() for form in forms]
        ends += [x for link in equations.links if link not in self.links for x in link.reads]
        # Past this relative degree, nothing can make a path improper again.
        self._depth = sum(highest_power(link.reads[0]) for link in self.links)
        self._depth += max(map(highest_power, ends), default=0)
        self._outputs = [link.gives[0] for link in self.links]
        self.paths = self.degrees([link.reads[0] for link in self.links], self._outputs)
        self.undelayed, self.own = np.reshape([_degrees(x.element) for x in self.links], (-1, 2)).T

    def degrees(self, forms: Sequence[Form], sources: Sequence[int]) -> Reals:
        """From each source to each form through the states alone, by Markov parameters."""
        rates, columns = self.equations.rates, {v: k for k, v in enumerate(sources)}
        table = np.full((len(forms), len(sources)), -np.inf)
        for row, form in zip(table, forms, strict=True):
            for integrations in range(self._depth + 1):
                for variable, power in form:
                    if variable in columns:
                        row[columns[variable]] = max(row[columns[variable]], power - integrations)
                form = combined((x, rates[v]) for (v, _), x in form.items() if v in rates)
        return table

    def gains_whole_powers(self) -> bool:
        """Whether a loop is improper if its fractional integrals count for nothing."""
        return bool(_shortest_positive_cycle(self.paths + np.ceil(self.own)))

    def improper_loop(self, with_delays: bool) -> list[Link]:
        """The links of a shortest loop whose gain grows with frequency, if there is one."""
        steps = self.paths + (self.own if with_delays else self.undelayed)
        return [self.links[k] for k in _shortest_positive_cycle(steps)]

    def through_links(self, forms: Sequence[Form], sources: Sequence[int]) -> Reals:
        """The degree from each source to each form, once no loop is improper."""
        into = self.degrees([link.reads[0] for link in self.links], sources)
        out_of = self.degrees(forms, self._outputs) + self.own
        longest = _longest(self.paths + self.own)
        np.fill_diagonal(longest, 0.0)
        return np.maximum(self.degrees(forms, sources), _joined(_joined(out_of, longest), into))


def _joined(second: Reals, first: Reals) -> Reals:
    return np.asarray((second[:, :, None] + first[None]).max(axis=1, initial=-np.inf))


def _longest(steps: Reals) -> Reals:
    for k in range(len(steps)):
        steps = np.minimum(np.maximum(steps, steps[:, k, None] + steps[k]), _ENDLESS)
    return steps


def _shortest_positive_cycle(steps: Reals) -> list[int]:
    members = np.flatnonzero(np.diag(_longest(steps)) > SLACK)
    if not len(members):
        return []
    walks = [steps := steps[np.ix_(members, members)]]
    while np.diag(walks[-1]).max() <= SLACK and len(walks) < len(members):
        walks.append(_joined(steps, walks[-1]))
    cycle = [int(np.argmax(np.diag(walks.pop())))]
    for walk in reversed(walks):
        cycle.append(int(np.argmax(steps[cycle[-1]] + walk[:, cycle[0]])))
    return [int(members[k]) for k in cycle]
