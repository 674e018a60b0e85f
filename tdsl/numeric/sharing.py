"""Equal delays or fractional integrals, with one line for each independent signal they carry."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace

from tdsl.numeric.equations import Equations, Link
from tdsl.numeric.forms import Basis, Form, alone, combined
from tdsl.numeric.system import Delay, FractionalIntegral
from tdsl.numeric.terms import close


def share(equations: Equations, kind: type[Delay | FractionalIntegral]) -> None:
    for group in _equal_elements(equations, kind):
        _share_uses(equations, _share_reads(equations, group))


def move_upstream(equations: Equations, kind: type[Delay | FractionalIntegral]) -> None:
    """Put equal elements ahead of the states that feed them alone, where fewer then do."""
    for group in _equal_elements(equations, kind):
        states = _private_states(equations, group)
        forms = [*(equations.rates[x] for x in states), *(link.reads[0] for link in group)]
        basis = Basis()
        feeds = [basis.express({k: x for k, x in f.items() if k[0] not in states}) for f in forms]
        if len(basis.members) >= len(group):
            continue
        lines = [equations.through(replace(group[0].element), feed) for feed in basis.members]
        moved = [
            {key: x for key, x in form.items() if key[0] in states}
            | combined((x, lines[k]) for k, x in feed.items())
            for form, feed in zip(forms, feeds, strict=True)
        ]
        equations.rates.update(zip(states, moved, strict=False))
        for link, output in zip(group, moved[len(states) :], strict=True):
            equations.replace(link, output)
        equations.solve()


def integrate_before_delays(equations: Equations) -> None:
    """Swap a fractional integral with the delay that feeds only it, to let it move upstream."""
    users = Counter(variable for form in _all_forms(equations) for variable, _ in form)
    delays = {link.gives[0]: link for link in equations.links if isinstance(link.element, Delay)}
    for link in equations.links:
        if isinstance(link.element, FractionalIntegral) and len(link.reads[0]) == 1:
            ((variable, _),) = link.reads[0]
            if users[variable] == 1 and (delay := delays.pop(variable, None)):
                link.element, delay.element = delay.element, link.element


def _all_forms(equations: Equations) -> list[Form]:
    """The rates and what the links read, then the signals."""
    lists = [*(link.reads for link in equations.links), *equations.signals.values()]
    return [*equations.rates.values(), *(form for forms in lists for form in forms)]


def _private_states(equations: Equations, group: list[Link]) -> set[int]:
    """The states that lead to these links, and nowhere else."""

    def upstream(forms: list[Form]) -> set[int]:
        found: set[int] = set()
        while forms:
            fresh = {v for v, _ in forms.pop() if v in equations.rates} - found
            found |= fresh
            forms += [equations.rates[state] for state in fresh]
        return found

    feeding = upstream([link.reads[0] for link in group])
    others = [x for link in equations.links if link not in group for x in link.reads]
    others += [form for forms in equations.signals.values() for form in forms]
    others += [rate for state, rate in equations.rates.items() if state not in feeding]
    return feeding - upstream(others)


def _equal_elements(
    equations: Equations, kind: type[Delay | FractionalIntegral]
) -> list[list[Link]]:
    groups: dict[tuple[float, ...], list[Link]] = {}
    for link in equations.links:
        if isinstance(element := link.element, kind):
            key = (element.delay,) if isinstance(element, Delay) else (element.order, element.shift)
            same = next((other for other in groups if all(map(close, other, key))), key)
            groups.setdefault(same, []).append(link)
    return [group for group in groups.values() if len(group) > 1]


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
    users = _all_forms(equations)
    in_loop = len(users) - sum(map(len, equations.signals.values()))
    uses: list[Form] = [
        {
            (number, power): weight
            for number, form in enumerate(users)
            for (variable, power), weight in form.items()
            if variable == link.gives[0]
        }
        for link in group
    ]
    basis = Basis(preferred=lambda key: key[0] < in_loop)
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
