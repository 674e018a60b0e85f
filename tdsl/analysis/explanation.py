"""The reason for a verdict, in words and in the user's names."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from tdsl.analysis.elements import gains_at
from tdsl.analysis.judging import Finding
from tdsl.analysis.linear import block_network
from tdsl.analysis.matrices import solved
from tdsl.analysis.network import Network
from tdsl.analysis.roots import some_roots
from tdsl.analysis.sampled import MANY_STATES, in_s, is_on_circle, sampled_roots
from tdsl.analysis.winding import vanishes
from tdsl.diagram import graph
from tdsl.diagram.graph import Diagram
from tdsl.language.diagnostics import CannotTell, listed
from tdsl.numeric.system import Complexes

_MOST_NAMED = 3


def root_text(root: complex) -> str:
    if not root.imag:
        return f"{root.real + 0.0:.6g}"
    return f"{root.real:.6g} ± {root.imag:.6g}j" if root.real else f"±{root.imag:.6g}j"


def why_not_stable(diagram: Diagram, found: Sequence[Finding]) -> str:
    failing = [finding for finding in found if finding.stable is False]
    is_sampled = found[0].network.period is not None
    variable = "z" if is_sampled else "s"
    beyond = "outside the unit circle" if is_sampled else "in the right half-plane"
    clauses = [finding.remark for finding in failing if finding.remark]
    located = [(finding, root) for finding in failing for root in _unstable_roots(finding)]
    located.sort(key=lambda pair: -abs(pair[1]) if is_sampled else -pair[1].real)
    counts = [finding.unstable for finding in found]
    total = sum(count or 0 for count in counts)
    place = f"{variable} = {root_text(located[0][1])}" if located else ""
    if None in counts or total == np.inf:
        clauses += [f"a root lies {beyond}, at {place}"] if place else []
    elif total:
        roots = "1 root lies" if total == 1 else f"{total} roots lie"
        clauses.append(
            f"{roots} {beyond}" + (f", {'as ' * (total > 2)}at {place}" if place else "")
        )
    marginal = [(finding, root) for finding in failing for root in finding.on_boundary]
    if marginal:
        places = list(dict.fromkeys(root_text(root) for _, root in marginal))
        roots = "a root lies" if len(places) == 1 and not marginal[0][1].imag else "roots lie"
        boundary = "unit circle" if is_sampled else "imaginary axis"
        shown = ", ".join(places[:_MOST_NAMED])
        clauses.append(f"{roots} on the {boundary}, at {variable} = {shown}")
    owners: dict[str, list[str]] = {}
    for finding, root in [*located[:_MOST_NAMED], *marginal[:_MOST_NAMED]]:
        if names := _blocks_with_pole(diagram, finding.network, root):
            owners.setdefault(root_text(root), []).extend(names)
    clauses += [
        f"the pole at {variable} = {pole} of {listed(dict.fromkeys(names))} is a mode that no "
        "feedback moves: it is hidden by a cancellation, or lies outside every loop"
        for pole, names in owners.items()
    ]
    return "; ".join(dict.fromkeys(clauses))


def _unstable_roots(finding: Finding) -> Complexes:
    network = finding.network
    if finding.unstable in (0, np.inf) or (network.period and network.size > 2 * MANY_STATES):
        return np.zeros(0, complex)
    if network.period is not None:
        roots = sampled_roots(network)
        return np.asarray(roots[(np.abs(roots) > 1) & ~is_on_circle(roots)])
    for effort in range(2):
        roots = some_roots(network, finding.radius, effort)
        if (roots.real > 0).any():
            break
    return np.asarray(roots[roots.real > 0])


def _blocks_with_pole(diagram: Diagram, network: Network, root: complex) -> list[str]:
    period, names = network.period, []
    point = np.array([root], dtype=complex)
    for number in _moving_nodes(network, root):
        block = diagram.nodes[number]
        if isinstance(block, graph.Block):
            with suppress(CannotTell):
                own = block_network(block.gain, period)
                if _has_pole(own, point, period):
                    names.append(block.name)
    return names


def _moving_nodes(network: Network, root: complex) -> list[int]:
    """The nodes that take part in a mode: their response grows as s comes closer to its root."""
    scale = abs(root) or float(network.rates[0])
    points = root + scale * np.array([1e-8, 1e-6])
    if network.period is not None:
        points, network = in_s(points, network.period), network.compacted()
    push = np.cos(np.arange(1, network.size + 1))[:, None]
    near, far = np.abs(solved(network.matrices(gains_at(network, points)), push))[..., 0]
    pairs = zip(network.elements, near < 10 * far, strict=True)
    return list(dict.fromkeys(element.origin.node for element, is_still in pairs if not is_still))


def _has_pole(block: Network, root: Complexes, period: float | None) -> bool:
    if period is None:
        return any(vanishes(loop, root, 1e-7)[0] for loop in block.loops())
    if block.period is None:
        poles = np.exp(period * np.linalg.eigvals(block.K[np.ix_(block.is_state, block.is_state)]))
        return bool((np.abs(poles - root) < 1e-7 * np.abs(root)).any())
    return any(vanishes(loop, in_s(root, period), 1e-9)[0] for loop in block.loops())
