"""From a model to a C file and its header."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from tdsl.analysis.margins import margins
from tdsl.analysis.stability import verdict
from tdsl.diagram import kinds
from tdsl.diagram.evaluation import Evaluation
from tdsl.diagram.graph import Diagram
from tdsl.diagram.ports import cut_at
from tdsl.export.c99 import Writer, identifier
from tdsl.export.part import part_between
from tdsl.export.recursion import recursion_of
from tdsl.files import replacing
from tdsl.language.diagnostics import CannotTell, ModelError, Span, error
from tdsl.numeric.lowering import lower

_SHARE_OF_DELAY_MARGIN = 0.25


def export_c(
    evaluation: Evaluation,
    inputs: Sequence[str],
    outputs: Sequence[str],
    path: Path,
    period: float | None,
) -> tuple[list[Path], list[str]]:
    """The files written, and warnings."""
    if path.suffix != ".c" or not re.fullmatch(r"[\w .+-]+", path.stem):
        raise error(f"`{path}` is no name for a C file", hint="write one such as controller.c")
    source, header = evaluation.program.source, path.with_suffix(".h")
    try:
        part = part_between(evaluation.diagram, inputs, outputs)
        system = lower(part)
        declared = None if part.period is None else kinds.real(part.period, None)
        period = _period(period, declared, is_sampled=system.period is not None)
        recursion = recursion_of(system, period)
    except ModelError as failure:
        failure.locate(Span(source, 0, 0))
        raise
    prefix = identifier(path.stem)
    prefix = prefix if prefix[0].isalpha() else f"c{prefix}"
    writer = Writer(recursion, part, prefix, Path(source.name).name)
    warnings = _doubts(evaluation.diagram, outputs, None if system.period else period)
    with replacing(path) as code, replacing(header) as declarations:
        for file, text in ((code, writer.source(header.name)), (declarations, writer.header())):
            file.write(text.encode())
            file.flush()  # a full disk must show before either file is replaced
    return [path, header], warnings


def _period(asked: float | None, declared: float | None, is_sampled: bool) -> float:
    period = declared if asked is None else asked
    if period is None:
        raise error("the model has no sample period", hint="give one, as in `--period 0.1`")
    if not 0 < period < math.inf:
        raise error("the period must be positive and finite")
    if is_sampled and declared and not math.isclose(period, declared):
        message = f"the blocks in `z` are made for a period of {declared:g}, not {period:g}"
        raise error(message, hint="leave the period out, or change `sample`")
    return period


def _doubts(diagram: Diagram, outputs: Sequence[str], new_period: float | None) -> list[str]:
    """What the loop in the file says against running this controller."""
    doubts = []
    with suppress(ModelError, CannotTell):
        judged = verdict(diagram)
        if judged.stable is False and _has_loop_through(diagram, outputs):
            return [f"the loop in the file is not stable: {judged.reason}"]
        for name in outputs if new_period and judged.stable else ():
            for k in range(diagram.size(name)):
                margin = margins(cut_at(diagram, name, k)).delay.value
                if new_period and new_period / 2 > _SHARE_OF_DELAY_MARGIN * margin:
                    doubts.append(
                        f"holding `{name}` adds a delay of about {new_period / 2:g}, and the "
                        f"delay margin there is {margin:.4g}: choose a shorter period"
                    )
    return doubts


def _has_loop_through(diagram: Diagram, names: Sequence[str]) -> bool:
    starts = {diagram.signals[name] for name in names}
    seen: set[int] = set()
    pending = list(starts)
    while pending:
        new = set(diagram.nodes[pending.pop()].sources) - seen
        seen |= new
        pending += new
    return bool(seen & starts)
