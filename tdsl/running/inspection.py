"""The verdict, the roots and the margins of one diagram, gathered for reading."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from tdsl.analysis.cuts import is_in_a_loop, usable
from tdsl.analysis.margins import margins
from tdsl.analysis.stability import Verdict, spectrum, verdict
from tdsl.diagram.arguments import cut_of
from tdsl.diagram.evaluation import Evaluation
from tdsl.diagram.graph import Diagram
from tdsl.diagram.ports import Cut, cut_at
from tdsl.diagram.roles import roles
from tdsl.language.diagnostics import CannotTell, ModelError, error
from tdsl.numeric.lowering import lower_linear
from tdsl.running.plain import JSON_FORMAT, json_ready
from tdsl.running.study import Study

_LISTED_ROOTS = 6
_MARGINS = {
    "gain_margin": "gain",
    "lower_gain_margin": "lower_gain",
    "phase_margin": "phase",
    "delay_margin": "delay",
    "ms": "ms",
    "mt": "mt",
}


@dataclass
class Inspection:
    """`margins` and `frequencies` are keyed by the functions' names; None where undefined."""

    file: str
    diagram: Diagram
    verdict: Verdict
    cut: Cut | None
    roots: list[complex] = field(default_factory=list)
    margins: dict[str, float | None] = field(default_factory=dict)
    frequencies: dict[str, float | None] = field(default_factory=dict)
    crossovers: list[float] | None = None
    warnings: list[str] = field(default_factory=list)

    @property
    def is_sampled(self) -> bool:
        return lower_linear(self.diagram).period is not None

    def to_json(self) -> dict[str, Any]:
        record = {
            "format": JSON_FORMAT,
            "file": self.file,
            "stable": self.verdict.stable,
            "reason": self.verdict.reason,
            "strongly_stable": self.verdict.strongly_stable,
            "unstable_roots": self.verdict.unstable,
            "sampled": self.is_sampled,
            "roots": self.roots,
            "at": self.cut and cut_name(self.cut),
            "measures": self.margins,
            "frequencies": self.frequencies,
            "crossovers": self.crossovers,
            "warnings": self.warnings,
        }
        return dict(json_ready(record))


def cut_name(cut: Cut) -> str:
    return cut.name if cut.component is None else f"{cut.name}[{cut.component + 1}]"


def linear_evaluation(study: Study, scenario: str | None) -> Evaluation:
    evaluation = study.nominal if scenario is None else study.scenario(scenario)
    evaluation.require_values()
    if len(evaluation.diagram.signals) == len(evaluation.diagram.inputs):
        raise error(
            "there is no diagram", study.start, "write a signal equation, such as `y = P*u`"
        )
    lower_linear(evaluation.diagram)
    return evaluation


def chosen_cut(study: Study, evaluation: Evaluation, at: str | None) -> Cut | None:
    """Where `at` says; or else at the first signal in a loop, the measured ones first."""
    if at is not None:
        place = study.formula(at, name="<cut>")
        try:
            return cut_of(place, evaluation.equations)
        except ModelError as failure:
            failure.locate(place.span)
            raise
    diagram = evaluation.diagram
    found = roles(diagram)
    names = dict.fromkeys([*found.measured, *found.effort, *diagram.signals])
    cuts = [cut_at(diagram, name) for name in names if name not in diagram.inputs]
    for cut in filter(is_in_a_loop, cuts):
        with suppress(CannotTell):
            usable(cut)
            return cut
    return None


def inspect(study: Study, at: str | None = None, scenario: str | None = None) -> Inspection:
    evaluation = linear_evaluation(study, scenario)
    diagram, cut = evaluation.diagram, chosen_cut(study, evaluation, at)
    found = Inspection(study.program.source.name, diagram, verdict(diagram), cut)
    found.warnings += [*evaluation.warnings, *found.verdict.warnings]
    try:
        roots = spectrum(diagram, _LISTED_ROOTS)
    except CannotTell as doubt:
        found.warnings.append(f"the roots cannot be listed: {doubt}")
    else:
        found.roots = [complex(root) for root in roots.roots]
        if roots.chain > float("-inf"):
            found.warnings.append(f"endlessly many roots crowd towards Re s = {roots.chain:.6g}")
    if cut is not None:
        _add_margins(found, cut)
    return found


def _add_margins(found: Inspection, cut: Cut) -> None:
    if not found.verdict.stable:
        state = "may be unstable" if found.verdict.stable is None else "is not stable"
        found.warnings.append(f"the loop {state}, so its margins measure no robustness")
    if not is_in_a_loop(cut):
        found.warnings.append(f"no loop passes through `{cut.name}`, so its loop gain is 0")
    at_cut, doubts = margins(cut), {}
    for name, attribute in _MARGINS.items():
        try:
            margin = getattr(at_cut, attribute)
            found.margins[name], found.frequencies[name] = margin.value, margin.frequency
        except CannotTell as doubt:
            found.margins[name] = found.frequencies[name] = None
            doubts[str(doubt)] = f"a margin is undefined: {doubt}"
    with suppress(CannotTell):
        found.crossovers = at_cut.crossovers.tolist()
        if not at_cut.has_all_crossovers:
            found.warnings.append("the loop gain keeps crossing 1; the first crossings are listed")
    found.warnings += doubts.values()
