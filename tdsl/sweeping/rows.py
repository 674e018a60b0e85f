"""What is found for one variant."""

from __future__ import annotations

import hashlib
import pickle
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, TypeAlias

import numpy as np

from tdsl.analysis.stability import verdict
from tdsl.diagram.values import Transfer
from tdsl.language import syntax
from tdsl.language.diagnostics import CannotTell, ModelError
from tdsl.numeric.system import Reals
from tdsl.running.guard import deep_stack
from tdsl.running.plain import as_python, formula_text
from tdsl.running.runner import checks_of, run
from tdsl.running.study import Study
from tdsl.simulation.response import Response

Row: TypeAlias = dict[str, Any]
Traces: TypeAlias = dict[tuple[str, str], Reals]
"""For each scenario and output, its values at the times of the envelope."""

_OWN_COLUMNS = ("variant", "stable", "ok", "error", "warnings", "model")


@dataclass(frozen=True)
class Finished:
    number: int
    row: Row
    traces: Traces = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Job:
    """All that a worker needs. `study` is tuned already; `times` are those of each envelope."""

    study: Study
    varied: list[str]
    scenario: str | None
    times: Mapping[str, Reals]

    @property
    def scenarios(self) -> list[str]:
        return [self.scenario] if self.scenario else list(self.study.program.scenarios)

    @cached_property
    def measures(self) -> dict[str, syntax.Measure]:
        program = self.study.program
        found = {measure.name.text: measure for measure in program.all(syntax.Measure)}
        for scenario in self.scenarios:
            for name, definition in program.scenarios[scenario].definitions.items():
                if isinstance(definition, syntax.Measure):
                    found[f"{scenario}.{name}"] = definition
        return found

    @cached_property
    def checks(self) -> dict[tuple[str | None, int], str]:
        """The column of each check, by its scenario and its place in the text."""
        labels: dict[tuple[str | None, int], str] = {}
        for scenario in (None, *self.scenarios):
            for check in checks_of(self.study.program, scenario):
                name = check.name.text if check.name else f"line {check.span.line}"
                label = f"check {scenario}.{name}" if scenario else f"check {name}"
                repeated = f" column {check.span.column}" if label in labels.values() else ""
                labels[scenario, check.span.start] = label + repeated
        return labels

    def own(self, column: str) -> str:
        """A column of the sweep itself goes in brackets if the model has that name."""
        return f"({column})" if column in self.measures or column in self.varied else column

    @cached_property
    def columns(self) -> list[str]:
        number, stable, ok, *notes = map(self.own, _OWN_COLUMNS)
        return [number, *self.varied, stable, ok, *self.measures, *self.checks.values(), *notes]

    @cached_property
    def fingerprint(self) -> str:
        """Changes with the model's text and values, so that resuming cannot mix two models."""
        texts = [statement.span.text for statement in self.study.program.statements]
        values = sorted((name, as_python(value)) for name, value in self.study.values.items())
        return "m" + hashlib.sha256(repr((texts, values)).encode()).hexdigest()[:8]

    def finish(self, number: int, values: Mapping[str, Transfer]) -> Finished:
        row: Row = dict.fromkeys(self.columns) | {k: as_python(v) for k, v in values.items()}
        own: Row = {"variant": number, "ok": False, "model": self.fingerprint}
        traces: Traces = {}
        try:
            with deep_stack(self.study.program.source):
                variant = self.study.overridden(values)
                own["stable"] = _is_stable(variant)
                findings = run(variant, self.scenario, proofs=False)
                row |= {k: as_python(v, formula_text) for k, v in findings.measures.items()}
                row |= {self.checks[c.scenario, c.span.start]: c.verdict for c in findings.claims}
                own |= {"ok": findings.ok, "warnings": "; ".join(findings.warnings) or None}
                traces = traces_of(findings.responses, self.times)
        except ModelError as failure:
            own["error"] = "; ".join(fault.message for fault in failure.diagnostics)
        except Exception as failure:  # one variant must not end the sweep
            own["error"] = f"internal error: {failure!r}"
        return Finished(number, row | {self.own(k): v for k, v in own.items()}, traces)


def _is_stable(variant: Study) -> bool | None:
    with suppress(ModelError, CannotTell):
        return verdict(variant.nominal.diagram).stable
    return None


def traces_of(responses: Mapping[str, Response], times: Mapping[str, Reals]) -> Traces:
    traces: Traces = {}
    for scenario, response in responses.items():
        diagram = response.diagram
        for name in diagram.outputs if scenario in times else ():
            if name not in diagram.inputs:
                reached = times[scenario] <= response.until
                values = np.full((len(reached), diagram.size(name)), np.nan)
                values[reached] = response.at(name, times[scenario][reached])
                traces[scenario, name] = values
    return traces


def in_order(numbered: Iterable[Finished]) -> Iterator[Finished]:
    """Variants by number, holding back only those that came early."""
    early: dict[int, Finished] = {}
    due = 1
    for finished in numbered:
        early[finished.number] = finished
        while due in early:
            yield early.pop(due)
            due += 1


def packed(job: Job) -> bytes:
    program, values = job.study.program, job.study.values
    return pickle.dumps((program, values, job.varied, job.scenario, job.times))


@lru_cache(maxsize=1)
def _unpacked(package: bytes) -> Job:
    with deep_stack():
        program, values, *rest = pickle.loads(package)
    return Job(Study(program, values, is_tuned=True), *rest)


def finish_packed(package: bytes, number: int, values: Mapping[str, Transfer]) -> Finished:
    """What runs in a worker, which unpacks the job once and keeps it."""
    return _unpacked(package).finish(number, values)
