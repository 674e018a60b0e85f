"""tdsl beside its peers. Each part yields tables of details, and its targets."""

import math
import re
import sys
import sysconfig
import tempfile
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import peers
from loops import LOOPS, ROOT, W3, reference
from measuring import Target, apart, duration, first_time, process, table, timed

import tdsl

COMMAND = Path(sysconfig.get_path("scripts")) / "tdsl"
_ROUNDS, _RUNS_IN_A_ROW = 30, 8
_NEW_VALUE, _FROM_TEXT = "tdsl, new plant gain", "tdsl, from text"
_OTHER_VALUES = {
    "tdsl, new controller gain": ("block C = ", "block C = factor*"),
    "tdsl, new delay": ("exp(-", "exp(-factor*"),
}
_RUN_ALONE, _COMPILING = "jitcdde, run alone", "jitcdde, compiling first"
_PADE = f"python-control, Pade {peers.PADE_ORDER}"
_ROOTS_OF_W3 = [
    -0.019429325552,
    -0.046161582767,
    -0.080610835011 + 0.032050857793j,
    -0.112888311758,
]
_LEFT_OF_THEM = -0.12


def _skipped(aim, peer):
    return Target(aim, f"skipped: {peer} is not installed", None)


def _from_text(loop):
    return tdsl.loads(loop.text).simulate(times=loop.times)["y"]


def _compiled_and_run(loop):
    return peers.jitcdde_runner(loop)(loop.gain)


def _scaling(loop, part, scaled):
    """From a gain to the response, with another part of the loop scaled as that gain is."""
    model, times = tdsl.loads("param factor = 1\n" + loop.text.replace(part, scaled, 1)), loop.times
    return lambda gain: model.with_params(factor=gain / loop.gain).simulate(times=times)["y"]


def _with_new_values(loop):
    """Each tool's best time and its response. They take turns, so all meet the same load."""
    model, times = tdsl.loads(loop.text), loop.times
    tools = {_NEW_VALUE: lambda gain: model.with_params(K=gain).simulate(times=times)["y"]}
    tools |= {name: _scaling(loop, *change) for name, change in _OTHER_VALUES.items()}
    if find_spec("jitcdde"):
        tools[_RUN_ALONE] = peers.jitcdde_runner(loop)
    if find_spec("control"):
        tools[_PADE] = lambda gain: peers.pade_response(loop, gain)
    best, gain = dict.fromkeys(tools, math.inf), loop.gain
    for _ in range(_ROUNDS):
        for name, tool in tools.items():
            for _ in range(_RUNS_IN_A_ROW):
                gain *= 1.0001
                best[name] = min(best[name], timed(tool, gain)[0])
    return {name: (best[name], tool(loop.gain)) for name, tool in tools.items()}


def simulation():
    times, errors, doubts = {}, {}, []
    for loop in LOOPS:
        exact, doubt = apart(reference, loop)
        doubts.append(doubt)
        found = apart(_with_new_values, loop) | {_FROM_TEXT: first_time(5, _from_text, loop)}
        if find_spec("jitcdde"):
            found[_COMPILING] = first_time(3, _compiled_and_run, loop)
        for name, (seconds, y) in found.items():
            times.setdefault(name, []).append(seconds)
            errors.setdefault(name, []).append(abs(y.reshape(exact.shape) - exact).max())
    order = [_NEW_VALUE, *_OTHER_VALUES, _FROM_TEXT, _RUN_ALONE, _COMPILING, _PADE]
    rows = [
        [name, *(f"{e:.1e}, {duration(t)}" for e, t in zip(errors[name], times[name], strict=True))]
        for name in order
        if name in times
    ]
    rows.append(["the reference itself", *(f"{doubt:.1e}" for doubt in doubts)])
    yield table(["largest error, time", *(loop.name for loop in LOOPS)], rows)
    worst = max(max(errors[name]) for name in (_NEW_VALUE, *_OTHER_VALUES, _FROM_TEXT))
    yield Target("W1 to W3: error of 1e-9 or less", f"{worst:.1e}", worst <= 1e-9)
    for ours, theirs, factor, aim in (
        (_NEW_VALUE, _RUN_ALONE, 3, "New parameter value: 3 times as fast as jitcdde's run alone"),
        (_FROM_TEXT, _COMPILING, 5, "From text: 5 times as fast as jitcdde's compile and run"),
    ):
        if theirs not in times:
            yield _skipped(aim, "jitcdde")
            continue
        ratios = np.divide(times[theirs], times[ours])
        shown = ", ".join(f"{x.name} {r:.1f}" for x, r in zip(LOOPS, ratios, strict=True))
        yield Target(aim, shown, ratios.min() >= factor)


def _asked_of_w3(question):
    return tdsl.loads(W3.text).evaluate(question)


def roots():
    found = {"tdsl": first_time(5, _asked_of_w3, f"roots({len(_ROOTS_OF_W3)})")}
    if find_spec("tdcpy"):
        found["tdcpy"] = first_time(3, peers.half_plane_roots, W3, _LEFT_OF_THEM)
    errors = {name: abs(np.array(x) - _ROOTS_OF_W3).max() for name, (_, x) in found.items()}
    rows = [[name, f"{errors[name]:.0e}", duration(found[name][0])] for name in found]
    yield table(["rightmost roots of W3", "largest error", "time"], rows)
    aim = "Rightmost roots of W3: 10 times as fast as tdcpy"
    if "tdcpy" in found:
        ratio = found["tdcpy"][0] / found["tdsl"][0]
        yield Target(aim, f"{ratio:.1f}", ratio >= 10 and errors["tdsl"] < 1e-9)
    else:
        yield _skipped(aim, "tdcpy")
    seconds, is_stable = first_time(5, _asked_of_w3, "stable()")
    yield Target("Verdict for W3: under 0.1 s", duration(seconds), seconds < 0.1 and is_stable)


def commands():
    shown = re.search(r"```tds.*?\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)
    quick_start, script = "models/smith/heat_exchanger.tds", "python-control's Pade script"
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "smith.tds")).write_text(shown[1], "utf-8")
        lines = {
            "`tdsl --help`": (COMMAND, "--help"),
            "`tdsl run smith.tds`": (COMMAND, "run", path),
            f"`tdsl run {quick_start}`": (COMMAND, "run", ROOT / quick_start),
        }
        if find_spec("control"):
            lines[script] = (sys.executable, ROOT / "benchmarks/pade_script.py")
        rounds = [[process(*line) for line in lines.values()] for _ in range(4)]
    best = dict(zip(lines, map(min, zip(*rounds, strict=True)), strict=True))
    rows = [[name, duration(used.wall), duration(used.cpu)] for name, used in best.items()]
    yield table(["whole process", "wall time", "CPU time"], rows)
    helping, *runs = (used.wall for name, used in best.items() if name != script)
    aim = f"`tdsl run` on each of the README's models: no longer than {script}"
    if script in best:
        ratios = [wall / best[script].wall for wall in runs]
        yield Target(aim, " and ".join(f"{r:.2f}" for r in ratios) + " of it", max(ratios) <= 1)
    else:
        yield _skipped(aim, "python-control")
    yield Target("`tdsl --help`: under 0.2 s", duration(helping), helping < 0.2)
