"""The declared sizes of parameters and inputs."""

from __future__ import annotations

from typing import TYPE_CHECKING

from tdsl import limits
from tdsl.diagram import algebra, kinds
from tdsl.diagram import expression as ex
from tdsl.diagram.values import Matrix, Transfer
from tdsl.language import syntax
from tdsl.language.diagnostics import Span, error

if TYPE_CHECKING:
    from tdsl.diagram.evaluation import Evaluation


def _declared_shape(evaluation: Evaluation, param: syntax.Param) -> tuple[int, ...]:
    return tuple(_size(evaluation, size) for size in param.shape)


def shaped(evaluation: Evaluation, param: syntax.Param, value: Transfer, span: Span) -> Transfer:
    if not (shape := _declared_shape(evaluation, param)):
        return value
    if not isinstance(value, Matrix) and value == 0:
        return algebra.as_matrix(symbols(evaluation, param)).map(lambda _: ex.ZERO)
    if algebra.as_matrix(value).shape != (*shape, 1)[:2]:
        declared = "x".join(map(str, shape))
        message = f"size mismatch: `{param.name.text}` is declared {declared}"
        raise error(f"{message}, but this is {algebra.shape_text(value)}", span)
    return value


def symbols(evaluation: Evaluation, param: syntax.Param) -> Transfer:
    name, shape = param.name.text, _declared_shape(evaluation, param)
    if not shape and param.value is not None and not isinstance(param.value, syntax.Number):
        example = evaluation.with_numbers.value(name)
        if isinstance(example, Matrix):
            shape = example.shape[:1] if example.is_vector else example.shape
    if len(shape) > 2:
        raise error("a parameter is a scalar, a vector or a matrix", param.span)
    if not shape:
        return ex.symbol(name)
    rows = range(1, shape[0] + 1)
    if len(shape) == 1:
        return Matrix.vector(ex.symbol(f"{name}[{i}]") for i in rows)
    columns = range(1, shape[1] + 1)
    return Matrix.of((ex.symbol(f"{name}[{i}, {j}]") for j in columns) for i in rows)


def _size(evaluation: Evaluation, size: syntax.Expression) -> int:
    count = kinds.whole(evaluation.with_numbers.top.evaluate(size), size.span)
    if not 1 <= count <= limits.MATRIX_SIZE:
        raise error(f"a size is from 1 up to the limit of {limits.MATRIX_SIZE}", size.span)
    return count


def input_size(evaluation: Evaluation, declared: syntax.Input) -> int:
    return 1 if declared.size is None else _size(evaluation, declared.size)
