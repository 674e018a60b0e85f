"""What running a model finds."""

from __future__ import annotations

from typing import Any

from tdsl.language.program import Program
from tdsl.presentation.terminal import findings_text
from tdsl.running.findings import Findings
from tdsl.running.plain import as_python, claim_record, json_result, param_values


class Result:
    """The attributes are the keys of `tdsl run --json`, with Python's own complex and inf."""

    def __init__(self, program: Program, findings: Findings) -> None:
        self._program, self._findings = program, findings
        self.ok: bool = findings.ok
        self.params: dict[str, Any] = param_values(findings.params)
        self.measures: dict[str, Any] = {k: as_python(v) for k, v in findings.measures.items()}
        self.derived: dict[str, str] = {k: found.text for k, found in findings.derived.items()}
        self.claims: list[dict[str, Any]] = [claim_record(claim) for claim in findings.claims]
        self.warnings: list[str] = list(findings.warnings)
        self.errors: list[str] = list(findings.failures)

    def to_json(self) -> dict[str, Any]:
        """The object that `tdsl run --json` prints."""
        return json_result(self._findings)

    def _repr_html_(self) -> str:
        from tdsl.presentation.page import findings_fragment

        return findings_fragment(self._program, self._findings)

    def __repr__(self) -> str:
        warnings = [f"warning: {warning}" for warning in self.warnings]
        return "\n".join([findings_text(self._findings), *warnings, *self.errors])
