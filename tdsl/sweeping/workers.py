"""Spreading variants over the cores, or over a Dask cluster."""

from __future__ import annotations

import signal
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from tdsl.language.diagnostics import error
from tdsl.sweeping.rows import Finished, Job, finish_packed, packed
from tdsl.sweeping.variants import Variants

_WORTH_WORKERS = 3.0
"""Seconds of work below which starting processes costs more than it saves."""
_CONNECT_SECONDS = 10


def finished(
    job: Job,
    variants: Variants,
    numbers: Iterator[int],
    count: int,
    jobs: int | None,
    scheduler: str | None,
) -> Iterator[Finished]:
    """The `count` variants in `numbers`, in the order in which they finish."""
    if scheduler is None and jobs in (None, 1):
        for done, number in enumerate(numbers, 1):
            start = time.perf_counter()
            result = job.finish(number, variants.values(number))
            expected = (time.perf_counter() - start) * (count - done)
            yield result
            if jobs is None and expected > _WORTH_WORKERS:
                break
        else:
            return
    import joblib

    package = packed(job)
    tasks = (joblib.delayed(finish_packed)(package, n, variants.values(n)) for n in numbers)
    with ExitStack() as stack:
        if scheduler is not None:
            stack.enter_context(_cluster(scheduler))
            stack.enter_context(joblib.parallel_config(backend="dask"))
        with _deaf_to_interrupts():
            parallel = joblib.Parallel(jobs or -1, batch_size=1, return_as="generator_unordered")
            results = parallel(tasks)
        try:
            for result in results:
                yield result
        finally:
            with warnings.catch_warnings(action="ignore"):
                results.close()


@contextmanager
def _cluster(address: str) -> Iterator[None]:
    try:
        from distributed import Client
    except ImportError:
        hint = 'install the extra: pip install ".[dask]"'
        raise error("a sweep on a cluster needs Dask", hint=hint) from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError, TypeError) as failure:
        raise error(f"no Dask scheduler answers at `{address}`: {failure}") from None
    with client:
        yield


@contextmanager
def _deaf_to_interrupts() -> Iterator[None]:
    """Workers started here inherit this, so that Ctrl-C prints no traceback from each."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)
