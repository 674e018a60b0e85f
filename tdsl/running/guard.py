"""Room on the stack for the deepest model that the limits allow."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from tdsl.language.diagnostics import Source, Span, error

_FRAMES = 16_000


@contextmanager
def deep_stack(source: Source | None = None) -> Iterator[None]:

    before = sys.getrecursionlimit()
    sys.setrecursionlimit(max(before, _FRAMES))
    try:
        yield
    except RecursionError:
        message = "definitions, calls and brackets together are past the limit on nesting"
        span = Span(source, 0, 0) if source else None
        raise error(message, span, "break the longest chain of definitions") from None
    finally:
        sys.setrecursionlimit(before)
