"""Results that one run leaves for the next.

Most parameters move neither the delays nor the sources, so a sweep or a search meets one mesh again
and again. Only functions of their arguments alone come here, so no result depends on earlier runs.
"""

from __future__ import annotations

from collections import OrderedDict, defaultdict
from collections.abc import Callable
from typing import Any, TypeVar, TypeVarTuple

import numpy as np

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")

_RESULTS_KEPT = 12
_LARGEST_KEPT = 200_000


_kept: defaultdict[object, OrderedDict[object, Any]] = defaultdict(OrderedDict)


def recalled(size: int, function: Callable[[*Arguments], T], *arguments: *Arguments) -> T:
    """`function(*arguments)`, which is not None. It may be shared, and must not be changed.

    `size` is about how many numbers the arguments and the result hold.
    """
    if size > _LARGEST_KEPT:
        return function(*arguments)
    key = tuple([(x.shape, x.tobytes()) if type(x) is np.ndarray else x for x in arguments])
    kept = _kept[function]
    found: T | None = kept.get(key)
    if found is None:
        copies: Any = [x.copy() if type(x) is np.ndarray else x for x in arguments]
        found = kept[key] = function(*copies)
        if len(kept) > _RESULTS_KEPT:
            kept.popitem(last=False)
    return found
