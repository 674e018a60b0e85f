"""The sources that a scenario feeds to its inputs."""

from __future__ import annotations

from typing import TYPE_CHECKING

from tdsl.diagram import expression as ex
from tdsl.diagram import kinds
from tdsl.diagram.shapes import input_size
from tdsl.diagram.values import Drive, Items, Matrix, Value
from tdsl.language import syntax
from tdsl.language.diagnostics import Span, error
from tdsl.language.program import Scenario

if TYPE_CHECKING:
    from tdsl.diagram.evaluation import Evaluation


def drives_of(evaluation: Evaluation, scenario: Scenario) -> dict[str, tuple[Drive, ...]]:
    drives = {}
    for name, setting in scenario.settings.items():
        if isinstance(declared := evaluation.program.definitions[name], syntax.Input):
            value, size = evaluation.evaluate(setting.value), input_size(evaluation, declared)
            found = (
                (Drive(()),) * size
                if value == 0
                else as_drives(evaluation, value, setting.value.span)
            )
            if len(found) != size:
                raise error(
                    f"size mismatch: `{name}` has size {size}, but this has size {len(found)}",
                    setting.value.span,
                    "give one source for each component, as in `[step(1), 0]`",
                )
            drives[name] = found
    return drives


def as_drives(evaluation: Evaluation, value: Value, span: Span) -> tuple[Drive, ...]:
    """One drive for each component. A number is a step at t = 0."""
    if isinstance(value, Drive):
        return (value,)
    if isinstance(value, Items | Matrix):
        items = value.items if isinstance(value, Items) else value.entries()
        return tuple(drive for item in items for drive in as_drives(evaluation, item, span))
    if not isinstance(value, kinds.SCALARS) or ex.is_dynamic(value):
        raise kinds.wrong_kind(value, "a source, such as `step(1)`,", span)
    level = kinds.real(value, span)
    return (evaluation.services.step(level) if level else Drive(()),)
