"""What running a file finds, as plain records for the presentation to read."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, TypeAlias

from tdsl.diagram.values import Value
from tdsl.language.diagnostics import Source, Span

if TYPE_CHECKING:
    from tdsl.simulation.response import Response
    from tdsl.tuning.problem import Design

Verdict: TypeAlias = Literal["holds", "fails", "undecided"]


@dataclass(frozen=True)
class Claim:
    """`text` is the condition as written; `scenario` is None at the top level of the file."""

    kind: Literal["check", "prove", "refute"]
    name: str | None
    scenario: str | None
    text: str
    span: Span
    verdict: Verdict
    detail: str


@dataclass(frozen=True)
class Derived:
    """`asked` is the right side of the `derive`; `text` parses again in the language."""

    asked: str
    text: str
    latex: str


@dataclass
class Findings:
    """Measures of a scenario are keyed `scenario.name`. `failures` make the run not ok."""

    source: Source
    params: Mapping[str, Value] = field(default_factory=dict)
    designs: list[Design] = field(default_factory=list)
    derived: dict[str, Derived] = field(default_factory=dict)
    measures: dict[str, Value] = field(default_factory=dict)
    claims: list[Claim] = field(default_factory=list)
    responses: dict[str, Response] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        return not self.failures and all(claim.verdict == "holds" for claim in self.claims)

    @property
    def scenarios(self) -> list[str]:
        """Those that have a response, a measure or a check."""
        checked = (claim.scenario for claim in self.claims)
        found = dict.fromkeys([*self.responses, *self.measures_by_scenario(), *checked])
        return [name for name in found if name is not None]

    def measures_by_scenario(self) -> dict[str | None, dict[str, Value]]:
        groups: dict[str | None, dict[str, Value]] = {}
        for key, value in self.measures.items():
            scenario, _, name = key.rpartition(".")
            groups.setdefault(scenario or None, {})[name] = value
        return groups
