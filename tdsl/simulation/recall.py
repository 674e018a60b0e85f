"""Results that one run leaves for the next.

Most parameters move neither the delays nor the sources, so a sweep or a search meets one mesh again
and again. Only functions of their arguments alone come here, so no result depends on earlier runs.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any, NamedTuple, TypeVar, TypeVarTuple

import numpy as np

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")

_RESULTS_KEPT = 12
_LARGEST_KEPT = 200_000


class _Frozen(NamedTuple):
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    content: bytes


def recalled(size: int, function: Callable[[*Arguments], T], *arguments: *Arguments) -> T:
    """`function(*arguments)`. The result may be shared, and must not be changed.

    `size` is about how many numbers the arguments and the result hold.
    """
    if size > _LARGEST_KEPT:
        return function(*arguments)
    keys = [
        _Frozen(x.shape, x.dtype, x.tobytes()) if type(x) is np.ndarray else x for x in arguments
    ]
    found: T = _keeping(function)(*keys)
    return found


@cache
def _keeping(function: Callable[..., Any]) -> Callable[..., Any]:
    @lru_cache(maxsize=_RESULTS_KEPT)
    def thawed(*keys: Any) -> Any:
        return function(*[np.ndarray(*x) if type(x) is _Frozen else x for x in keys])

    return thawed
