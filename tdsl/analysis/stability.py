"""Internal stability of a diagram as it is drawn, and its rightmost roots."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

from tdsl.analysis.branch import drifting_blocks
from tdsl.analysis.explanation import why_not_stable
from tdsl.analysis.formulas import RouteEntry
from tdsl.analysis.judging import Finding, findings
from tdsl.analysis.linear import (
    block_network,
    blocks_that_may_repeat_poles,
    diagram_network,
    feeds_itself,
    linearisation_warnings,
    split_off_samplers,
)
from tdsl.analysis.roots import Spectrum, rightmost
from tdsl.analysis.sampled import blurred_radius, sampled_roots
from tdsl.diagram.expression import postorder
from tdsl.diagram.graph import Block, Diagram
from tdsl.diagram.ports import INJECTED
from tdsl.diagram.values import Transfer, entries
from tdsl.language.diagnostics import CannotTell, ModelError, listed
from tdsl.numeric.system import Complexes


@dataclass(frozen=True)
class Verdict:
    """None stands for "cannot tell".

    `unstable` counts the roots beyond the boundary, and may be infinite. `strongly_stable` adds
    that no small change of the delays destabilises the loop; `fragility` says why one may.
    """

    stable: bool | None
    unstable: float | None
    strongly_stable: bool | None
    warnings: tuple[str, ...]
    explain: Callable[[], str] = field(repr=False, compare=False)
    fragility: str = ""

    @cached_property
    def reason(self) -> str:
        """Worked out only when asked for, because it takes a search for the roots."""
        return self.explain()


def verdict(diagram: Diagram) -> Verdict:
    return diagram.derived(_verdict)


def spectrum(diagram: Diagram, count: int) -> Spectrum:
    return diagram.derived(_spectrum, count)


def rightmost_roots(diagram: Diagram, count: int) -> Complexes:
    """At most `count` roots, a conjugate pair as its upper one; if sampled, the largest in z."""
    return spectrum(diagram, count).roots


def _spectrum(diagram: Diagram, count: int) -> Spectrum:
    network = diagram_network(diagram)
    if network.period is None:
        return rightmost(network, count)
    roots = sampled_roots(network)[:count]
    return Spectrum(roots, blurred=blurred_radius(network, roots))


def _verdict(diagram: Diagram) -> Verdict:
    warnings = linearisation_warnings(diagram)
    try:
        network = diagram_network(diagram)
    except CannotTell as doubt:
        if (parts := split_off_samplers(diagram)) is not None:
            return _together(*map(verdict, parts))
        return _undecided(str(doubt), warnings)
    try:
        drifting = drifting_blocks(diagram) if network.branch_point == 0 else []
    except CannotTell as doubt:
        return _undecided(str(doubt), warnings)
    found = findings(network)
    counts = [finding.unstable for finding in found]
    unstable: float | None = sum(count or 0 for count in counts)
    if None in counts and unstable != math.inf:
        unstable = None
    if drifting or any(finding.stable is False for finding in found):
        if doubtful := blocks_that_may_repeat_poles(diagram):
            if any(feeds_itself(diagram, number) for number in doubtful):
                return _undecided(_repeated_poles(doubtful.values()), warnings)
            unstable = unstable if unstable == math.inf else None

        def explain() -> str:
            clauses = [why_not_stable(diagram, found)] if found else []
            if drifting:
                names = listed(dict.fromkeys(block.name for block in drifting))
                clauses.append(f"a mode at s = 0 lets the output of {names} drift without bound")
            if doubtful:
                clauses.append(_repeated_poles(doubtful.values()))
            return "; ".join(filter(None, clauses))

        return Verdict(False, unstable, False, warnings, explain)
    if doubts := [finding.remark for finding in found if finding.stable is None]:
        is_fragile = any(f.difference and f.difference.strongly_stable is False for f in found)
        return Verdict(None, None, False if is_fragile else None, warnings, lambda: doubts[0])
    strongly, fragility = _against_delay_changes(found)
    region = "in the left half-plane" if network.period is None else "inside the unit circle"
    warnings += (fragility,) if fragility else ()
    return Verdict(True, 0, strongly, warnings, lambda: f"all roots lie {region}", fragility)


def _repeated_poles(blocks: Iterable[Block]) -> str:
    return (
        f"the columns of {listed(block.name for block in blocks)} share a denominator with too "
        "many unstable roots to tell how often each occurs; write it as a block of its own"
    )


def _undecided(reason: str, warnings: tuple[str, ...]) -> Verdict:
    return Verdict(None, None, None, warnings, lambda: reason)


def _together(continuous: Verdict, sampled: Verdict) -> Verdict:
    count = None if continuous.unstable is None else continuous.unstable + (sampled.unstable or 0)
    decisive = continuous if sampled.stable else sampled
    return replace(decisive, unstable=count, warnings=continuous.warnings)


def _against_delay_changes(found: list[Finding]) -> tuple[bool | None, str]:
    neutral = [finding.difference for finding in found if finding.difference is not None]
    for answer, verb in ((False, "destabilises"), (None, "may destabilise")):
        for difference in neutral:
            if difference.strongly_stable is answer:
                return answer, (
                    f"the loop is neutral, and an arbitrarily small change of its delays {verb} "
                    f"it: its gain at high frequency can then reach {difference.gain.upper:.4g}"
                )
    return True, ""


def is_stable_transfer(value: Transfer, period: float | None) -> bool | None:
    """For a function built from routes, whether their diagrams are stable."""
    leaves = [node for node in postorder(*entries(value)) if isinstance(node, RouteEntry)]
    # A formula of an open loop, such as its sensitivity, need not have the loop's poles.
    if any(leaf.route.source == INJECTED and leaf not in entries(value) for leaf in leaves):
        return None
    if leaves:
        answers = {verdict(leaf.route.diagram).stable for leaf in leaves}
    else:
        try:
            answers = {found.stable for found in findings(block_network(value, period))}
        except (ModelError, CannotTell):
            return None
    return False if False in answers else None if None in answers else True
