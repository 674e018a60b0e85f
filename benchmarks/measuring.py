"""Clocks, clean processes and tables."""

import json
import multiprocessing
import resource
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

_MEMORY_UNIT = 1 if sys.platform == "darwin" else 1024
# A process inherits its parent's peak memory, so a small one stands between.
_LAUNCHER = """
import json, resource, subprocess, sys, time
start = time.perf_counter()
status = subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL).returncode
wall, used = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
print(json.dumps([status, wall, used.ru_utime + used.ru_stime, used.ru_maxrss]))
"""


class Target(NamedTuple):
    """`met` is None where it could not be measured."""

    aim: str
    measured: str
    met: bool | None


class Usage(NamedTuple):
    wall: float
    cpu: float
    memory: int


def _time_of_children():
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime


def timed(action, *arguments):
    """The CPU time, with that of any compiler or worker that it starts, and the result."""
    before, start = _time_of_children(), time.process_time()
    result = action(*arguments)
    return time.process_time() - start + _time_of_children() - before, result


def apart(action, *arguments):
    """The result from a fork of this process, so that it leaves nothing in any cache here."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
        return pool.submit(action, *arguments).result()


def first_time(runs, action, *arguments):
    """As `timed`: the best of several runs, none of which profits from an earlier one."""
    return min((apart(timed, action, *arguments) for _ in range(runs)), key=lambda run: run[0])


def peak_memory():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * _MEMORY_UNIT


def process(*command):
    """What a whole process uses. It must succeed."""
    launch = [sys.executable, "-S", "-c", _LAUNCHER, *map(str, command)]
    done = subprocess.run(launch, capture_output=True, text=True, check=True)
    status, wall, cpu, memory = json.loads(done.stdout)
    if status:
        raise RuntimeError(f"{command} ended with status {status}\n{done.stderr}")
    return Usage(wall, cpu, memory * _MEMORY_UNIT)


def duration(seconds):
    return f"{seconds * 1e3:.3g} ms" if seconds < 0.1 else f"{seconds:.3g} s"


def megabytes(count):
    return f"{count / 1e6:.0f} MB"


def table(heads, rows):
    lines = ["| " + " | ".join(row) + " |" for row in (heads, *rows)]
    return "\n".join([lines[0], "|" + "---|" * len(heads), *lines[1:]])
