"""Running a computation that may never end, and ending it."""

from __future__ import annotations

import ctypes
import os
import pickle
import select
import signal
import threading
import time
import traceback
import warnings
from collections.abc import Callable
from concurrent.futures import Future
from typing import NoReturn, TypeVar

T = TypeVar("T")

_PATIENCE = 20
"""How many times its budget a process that gets no processor time is waited for."""


class OutOfBudget(Exception):
    """The computation was stopped, or ran out of memory."""


def within(seconds: float, compute: Callable[[], T]) -> T:
    """`compute()`, or its exception. The result must pickle, and side effects may be lost.

    Only a process can be stopped in the middle of a C library, so the work is forked off.
    """
    return _in_process(seconds, compute) if hasattr(os, "fork") else _in_thread(seconds, compute)


def _in_process(seconds: float, compute: Callable[[], T]) -> T:
    reading, writing = os.pipe()
    with warnings.catch_warnings():
        # Python warns that a fork beside other threads may deadlock; the budget ends that too.
        warnings.simplefilter("ignore", DeprecationWarning)
        child = os.fork()
    if child == 0:
        _answer(writing, seconds, compute)
    os.close(writing)
    try:
        message = _received(reading, time.monotonic() + _PATIENCE * seconds)
    finally:
        os.close(reading)
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)
    result: T
    result, failure = pickle.loads(message)
    if failure is not None:
        raise failure
    return result


def _answer(pipe: int, seconds: float, compute: Callable[[], object]) -> NoReturn:
    try:
        # Processor time is counted, so that a busy machine gives the same verdicts.
        signal.signal(signal.SIGPROF, signal.SIG_DFL)
        signal.setitimer(signal.ITIMER_PROF, seconds)
        try:
            message = pickle.dumps((compute(), None))
        except MemoryError:
            message = pickle.dumps((None, OutOfBudget()))
        except Exception as failure:
            failure.add_note(traceback.format_exc())
            message = pickle.dumps((None, failure))
        with open(pipe, "wb") as stream:
            stream.write(len(message).to_bytes(8) + message)
    finally:
        os._exit(0)


def _received(pipe: int, deadline: float) -> bytes:
    """The message has its length in front: another fork may hold the pipe open."""
    data = b""
    waiting = select.poll()
    waiting.register(pipe, select.POLLIN)
    while len(data) < 8 + int.from_bytes(data[:8]):
        left = deadline - time.monotonic()
        part = os.read(pipe, 1 << 16) if left > 0 and waiting.poll(1000 * left) else b""
        if not part:
            raise OutOfBudget
        data += part
    return data[8:]


def _in_thread(seconds: float, compute: Callable[[], T]) -> T:
    """Without fork the work is interrupted when it next runs Python code."""
    outcome: Future[T] = Future()

    def work() -> None:
        try:
            outcome.set_result(compute())
        except BaseException as failure:
            outcome.set_exception(failure)

    worker = threading.Thread(target=work, daemon=True)
    worker.start()
    worker.join(seconds)
    if not outcome.done():
        ctypes.pythonapi.PyThreadState_SetAsyncExc(
            ctypes.c_ulong(worker.ident or 0), ctypes.py_object(SystemExit)
        )
        raise OutOfBudget
    return outcome.result()
