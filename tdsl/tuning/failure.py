"""What a tuning method raises when the problem is valid but it finds nothing."""

from __future__ import annotations

from collections.abc import Iterable

from tdsl.language.diagnostics import Diagnostic, Span


class TuningFailed(Exception):
    """No values meet the goals. `diagnostic` says why, and where."""

    def __init__(self, diagnostic: Diagnostic) -> None:
        super().__init__(diagnostic)
        self.diagnostic = diagnostic

    def __str__(self) -> str:
        return str(self.diagnostic)


def failed(
    message: str, span: Span | None, hint: str | None = None, notes: Iterable[str] = ()
) -> TuningFailed:
    return TuningFailed(Diagnostic(message, span, hint, tuple(notes)))
