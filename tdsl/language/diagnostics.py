"""Places in a source text, and the messages that point at them."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

_SHOWN_WIDTH = 160


@dataclass(frozen=True, eq=False)
class Source:
    """A text with `\\n` line ends. `folder` is where the files that it names are looked up."""

    name: str
    text: str = field(repr=False)
    folder: Path = Path()
    is_library: bool = False


@dataclass(frozen=True, slots=True)
class Span:
    source: Source
    start: int
    end: int

    @property
    def text(self) -> str:
        """What the user wrote here, on one line and without comments."""
        lines = self.source.text[self.start : self.end].split("\n")
        return " ".join(" ".join(line.partition("#")[0] for line in lines).split())

    @property
    def line(self) -> int:
        return self.source.text.count("\n", 0, self.start) + 1

    @property
    def column(self) -> int:
        return self.start - self.source.text.rfind("\n", 0, self.start)

    def __str__(self) -> str:
        return f"{self.source.name}:{self.line}:{self.column}"

    def excerpt(self) -> str:
        """The first line of the span, with carets under it."""
        offset = self.column - 1
        line = self.source.text[self.start - offset :].partition("\n")[0]
        skipped = max(0, offset - _SHOWN_WIDTH // 2) if len(line) > _SHOWN_WIDTH else 0
        line = printable(line[skipped:][:_SHOWN_WIDTH])
        offset -= skipped
        width = max(1, min(self.end - self.start, len(line) - offset))
        return f"  {line}\n  {' ' * offset}{'^' * width}"


@dataclass(frozen=True)
class Diagnostic:
    message: str
    span: Span | None = None
    hint: str | None = None
    notes: tuple[str, ...] = ()

    def __str__(self) -> str:
        lines = [f"error: {self.message}"]
        if self.span is not None:
            lines = [f"{self.span}: {lines[0]}"]
            lines += [self.span.excerpt()] if self.span.source.text else []
        lines += [f"  note: {note}" for note in self.notes]
        if self.hint:
            lines.append(f"  hint: {self.hint}")
        return "\n".join(lines)


class ModelError(ValueError):
    """Input that cannot be used. `diagnostics` holds one entry for each independent fault."""

    def __init__(self, *diagnostics: Diagnostic) -> None:
        super().__init__(*diagnostics)
        # By text: a fault that comes back from another process holds a copy of its source.
        distinct = {(x.message, str(x.span), x.hint, x.notes): x for x in diagnostics}
        self.diagnostics = tuple(distinct.values())

    def __str__(self) -> str:
        return "\n".join(map(str, self.diagnostics))

    def locate(self, span: Span) -> None:
        """Give a place to the faults that have none yet, or none in the user's own files."""
        self.diagnostics = tuple(_located(found, span) for found in self.diagnostics)


class NeedsValue(ModelError):
    """A number is needed where a parameter is still a symbol."""


class CannotTell(Exception):
    """The question is valid but has no answer that tdsl can stand behind. Holds the reason."""


def _located(found: Diagnostic, span: Span) -> Diagnostic:
    if found.span is None:
        return replace(found, span=span)
    if found.span.source.is_library and not span.source.is_library:
        return replace(found, span=span, notes=(*found.notes, f"in the library: {found.span.text}"))
    return found


def error(message: str, span: Span | None = None, hint: str | None = None) -> ModelError:
    return ModelError(Diagnostic(message, span, hint))


def did_you_mean(name: str, known: Iterable[str]) -> str | None:
    candidates = sorted(known)
    close = [other for other in candidates if other.lower() == name.lower()]
    close = close or difflib.get_close_matches(name, candidates, n=1)
    return f"did you mean `{close[0]}`?" if close else None


def printable(text: str) -> str:
    """Line breaks stay; other control characters, which a terminal would obey, become spaces."""
    return "".join(c if c.isprintable() or c == "\n" else " " for c in text)


def listed(names: Iterable[str]) -> str:
    """`a`, `b` and `c`, for a message."""
    *first, last = [f"`{name}`" for name in names]
    return f"{', '.join(first)} and {last}" if first else last


class Faults:
    """Collects independent errors, to raise them together."""

    def __init__(self) -> None:
        self.found: list[Diagnostic] = []
        self._missing_values: list[Diagnostic] = []

    def add(self, message: str, span: Span | None, hint: str | None = None) -> None:
        self.found.append(Diagnostic(message, span, hint))

    @contextmanager
    def collecting(self, span: Span | None = None) -> Iterator[None]:
        try:
            yield
        except ModelError as failure:
            self.take(failure, span)

    def take(self, failure: ModelError, span: Span | None) -> None:
        if span is not None:
            failure.locate(span)
        kept = self._missing_values if isinstance(failure, NeedsValue) else self.found
        kept += failure.diagnostics

    def raise_any(self) -> None:
        """Missing values wait until nothing else is wrong, since proofs and tuning need none."""
        for kind, found in ((ModelError, self.found), (NeedsValue, self._missing_values)):
            if found:
                raise kind(*sorted(found, key=lambda d: d.span.start if d.span else -1))
