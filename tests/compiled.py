"""Exported C, compiled with every warning as an error and called through ctypes."""

import ctypes
import shutil
import subprocess

import numpy as np
import pytest

FLAGS = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-O1", "-shared", "-fPIC"]
needs_compiler = pytest.mark.skipif(not shutil.which("cc"), reason="no C compiler")


def controller(path, outputs=1):
    """A function that makes one step: scalars and vectors in, one output's components out."""
    library_path = path.with_suffix(".so")
    done = subprocess.run(["cc", *FLAGS, path, "-o", library_path, "-lm"], capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    library = ctypes.CDLL(str(library_path))
    state = (ctypes.c_double * 200_000)(*[7.0] * 200_000)
    library[f"{path.stem}_init"](state)
    advance = library[f"{path.stem}_step"]

    def step(*inputs):
        result = (ctypes.c_double * outputs)()
        arguments = [
            (ctypes.c_double * len(x))(*x) if np.ndim(x) else ctypes.c_double(x) for x in inputs
        ]
        advance(state, *arguments, result)
        return result[0] if outputs == 1 else np.array(result)

    return step


def close_loop(step, pole, gain, delay, period, steps, load=0.0):
    """Samples of y and u for the plant gain*exp(-delay*s)/(s - pole), by its closed form."""
    whole, part = divmod(round(delay / period, 9), 1)

    def reached(time):
        return gain * (np.expm1(pole * time) / pole if pole else time)

    late = reached((1 - part) * period)
    early = reached(period) - late
    y, u = [0.0], []
    for k in range(steps):
        u.append(step(1.0, y[-1]))
        older, newer = (u[j] + load if j >= 0 else 0 for j in (k - int(whole) - 1, k - int(whole)))
        y.append(np.exp(pole * period) * y[-1] + early * older + late * newer)
    return np.array(y[:-1]), np.array(u)
