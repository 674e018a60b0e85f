"""Equal delays, with one line for each independent signal that passes through them."""

from __future__ import annotations

from tdsl.numeric.equations import Equations, Link
from tdsl.numeric.forms import Basis, Form, alone, combined
from tdsl.numeric.system import Delay
from tdsl.numeric.terms import close


def share_delays(equations: Equations) -> None:
    groups: dict[float, list[Link]] = {}
    for link in equations.links:
        if isinstance(link.element, Delay):
            delay = link.element.delay
            groups.setdefault(next((x for x in groups if close(x, delay)), delay), []).append(link)
    for group in groups.values():
        if len(group) > 1:
            _share_uses(equations, _share_reads(equations, group))


def _share_reads(equations: Equations, group: list[Link]) -> list[Link]:
    """A line whose input is a combination of the others' gives way to the same combination."""
    basis = Basis()
    lines: list[Link] = []
    outputs = {}
    for link in group:
        weights = basis.express(link.reads[0])
        if len(basis.members) > len(lines):
            link.reads[0] = basis.members[-1]
            lines.append(link)
        else:
            equations.links.remove(link)
        outputs[link.gives[0]] = combined((x, alone(lines[k].gives[0])) for k, x in weights.items())
    equations.substitute(outputs)
    return lines


def _share_uses(equations: Equations, group: list[Link]) -> None:
    """Lines that enter the loop only in a sum become one. Signals may keep a line of their own."""
    loop = [*equations.rates.values(), *(x for link in equations.links for x in link.reads)]
    users = [*loop, *(form for forms in equations.signals.values() for form in forms)]
    uses: list[Form] = [
        {
            (number, power): weight
            for number, form in enumerate(users)
            for (variable, power), weight in form.items()
            if variable == link.gives[0]
        }
        for link in group
    ]
    basis = Basis(preferred=lambda key: key[0] < len(loop))
    lines: list[Link] = []
    mixing = {}
    for link, use in zip(group, uses, strict=True):
        mixing[link] = basis.express(use)
        if len(basis.members) > len(lines):
            lines.append(link)
        else:
            equations.links.remove(link)
    # The new lines carry `mixing` times the old ones. On those that stay it is unit triangular.
    reads = {link: link.reads[0] for link in group}
    outputs: dict[int, Form] = {link.gives[0]: {} for link in group}
    for k, line in reversed(list(enumerate(lines))):
        later = [(-mixing[link].get(k, 0.0), outputs[link.gives[0]]) for link in lines[k + 1 :]]
        outputs[line.gives[0]] = combined([(1.0, alone(line.gives[0])), *later])
        line.reads[0] = combined((mixing[link].get(k, 0.0), reads[link]) for link in group)
    equations.substitute(outputs)
