"""Each kind of plot by its name, for the command line and for Python."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

from matplotlib.figure import Figure

from tdsl.diagram.evaluation import Evaluation
from tdsl.functions.time import response_of
from tdsl.language.diagnostics import CannotTell, did_you_mean, error, listed
from tdsl.presentation import frequency_plots as frequency
from tdsl.presentation.stability_plots import region_figure, roots_figure
from tdsl.presentation.time_plot import response_figure
from tdsl.running.inspection import Inspection, chosen_cut, linear_evaluation
from tdsl.running.region import stable_region
from tdsl.running.study import Study

_OF_CUTS = {
    "bode": frequency.bode_figure,
    "nyquist": frequency.nyquist_figure,
    "sensitivity": lambda cuts: frequency.sensitivity_figure([cuts]),
    "singular_values": frequency.singular_values_figure,
}
KINDS = ("response", *_OF_CUTS, "roots", "region")


def plot(
    study: Study, kind: str, at: Sequence[str], scenarios: Sequence[str], ranges: Mapping[str, Any]
) -> Figure:
    if kind not in KINDS:
        hint = did_you_mean(str(kind), KINDS) or f"the plots are {listed(KINDS)}"
        raise error(f"there is no plot `{kind}`", hint=hint)
    if len(at) > (2 if kind == "sensitivity" else kind in _OF_CUTS) or (
        ranges and kind != "region"
    ):
        hint = "a plot over frequency takes one cut, `sensitivity` two, and `region` two ranges"
        raise error(f"the plot `{kind}` does not take all that is given", hint=hint)
    if kind == "response":
        return _responses(study, scenarios)
    if kind == "region":
        if len(scenarios) > 1:
            raise error("a region is drawn for one scenario at a time")
        evaluation = study.scenario(scenarios[0]) if scenarios else study.nominal
        return region_figure(stable_region(study, evaluation, ranges))
    cases = {name: linear_evaluation(study, name or None) for name in scenarios or [""]}
    if kind == "roots":
        return roots_figure({name: evaluation.diagram for name, evaluation in cases.items()})
    places = [_cuts(study, cases, place) for place in at] or [_cuts(study, cases, None)]
    return frequency.sensitivity_figure(places) if len(places) > 1 else _OF_CUTS[kind](places[0])


def _responses(study: Study, scenarios: Sequence[str]) -> Figure:
    cases = {name: study.scenario(name) for name in scenarios or study.program.scenarios}
    driven = {name: case for name, case in cases.items() if case.until or case.drives()}
    if not driven:
        raise error("no scenario drives an input", study.start, "scenario servo { r = step(1) }")
    return response_figure({name: response_of(case) for name, case in driven.items()})


def _cuts(study: Study, cases: Mapping[str, Evaluation], at: str | None) -> frequency.Cuts:
    cuts = {name: chosen_cut(study, evaluation, at) for name, evaluation in cases.items()}
    if None in cuts.values():
        raise error("there is no loop to cut", study.start)
    return {name: cut for name, cut in cuts.items() if cut}


def analysis_figures(found: Inspection) -> Iterator[tuple[str, Figure]]:
    """Those that can be drawn; where one cannot, the inspection already warns of the cause."""
    for kind, make in _OF_CUTS.items():
        if found.cut and (kind != "singular_values" or found.cut.size > 1):
            with suppress(CannotTell):
                yield kind, make({"": found.cut})
    with suppress(CannotTell):
        yield "roots", roots_figure({"": found.diagram})
