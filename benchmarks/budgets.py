"""Targets that need no peer: growth with size, and the time for algebra, proofs and tuning."""

import re
import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
from comparisons import COMMAND
from loops import LOOPS, ROOT, W1, from_tests
from measuring import Target, apart, duration, first_time, megabytes, peak_memory, process

import tdsl

_SYMBOLIC_LOOPS = {
    "a filtered Smith predictor": """
        param K, tau, L, Km, tm, Lm, Kc, Ti, a, b, c, f
        block P = K*exp(-L*s)/(tau*s + 1)
        input r
        y = P*u
        u = fsp(r, y, Kc*(1 + 1/(Ti*s)), Km/(tm*s + 1), Lm,
                F=(c*s + 1)/(f*s + 1), Fr=(a*s + 1)^2/(b*s + 1)^2)""",
    "a 2x2 PI loop": """
        param K1, K2, K3, K4, T1, T2, T3, T4, L1, L2, L3, L4, Kp[2], Ki[2]
        block P = [[K1*exp(-L1*s)/(T1*s + 1), K2*exp(-L2*s)/(T2*s + 1)],
                   [K3*exp(-L3*s)/(T3*s + 1), K4*exp(-L4*s)/(T4*s + 1)]]
        block C = diag(Kp[1] + Ki[1]/s, Kp[2] + Ki[2]/s)
        input r[2]
        y = P*u
        u = C*(r - y)""",
}
_SWEEP_LENGTHS = 200, 2000


def _simulated(text, horizon):
    """At 2001 points. It has to reach the horizon."""
    y = tdsl.loads(text).simulate(times=np.linspace(0, horizon, 2001))["y"]
    if not np.isfinite(y).all():
        raise RuntimeError(f"the simulation ended early:\n{text}")
    return peak_memory()


def _allocated(text, horizon):
    tracemalloc.start()
    _simulated(text, horizon)
    return tracemalloc.get_traced_memory()[1]


def _many_delays(size):
    """A stable plant under PI control. No two delays have a common measure of any use."""
    draw = np.random.default_rng(0).uniform

    def entry(is_diagonal):
        gain = 1 if is_diagonal else draw(-0.1, 0.1)
        return f"{gain:.3f}*exp(-{draw(1, 5):.6f}*s)/({draw(5, 15):.3f}*s + 1)"

    rows = (f"[{', '.join(entry(i == j) for j in range(size))}]" for i in range(size))
    return f"""block P = [{", ".join(rows)}]
        input r[{size}]
        y = P*u
        u = 0.8*(1 + 1/(10*s))*(r - y)
        scenario servo {{ r = [{", ".join(["step(1)"] * size)}] }}"""


def _chain(length):
    """Lags in series, each with a delay of its own."""
    draw = np.random.default_rng(0).uniform
    links = (
        f"x{k + 1} = exp(-{draw(0.05, 0.15):.4f}*s)/({draw(0.05, 0.15):.4f}*s + 1)*x{k}"
        for k in range(length)
    )
    return "\n".join(["input x0", *links, f"y = x{length}", "scenario servo { x0 = step(1) }"])


def growth():
    costs = []
    for loop in LOOPS:
        # A sine keeps the loop moving; after a step the later steps would grow long and few.
        text = loop.text.replace("step(1)", f"sine(1, {50 / loop.horizon})")
        costs.append(
            [
                (first_time(3, _simulated, text, until)[0], apart(_allocated, text, until))
                for until in (20 * loop.horizon, 200 * loop.horizon)
            ]
        )
    time, memory = np.max([np.divide(long, short) for short, long in costs], axis=0)
    shown = f"time {time:.1f}, memory {memory:.1f}"
    yield Target("10 times the horizon: at most 12 times the cost", shown, max(time, memory) <= 12)
    for name, text in (
        ("10x10 plant with 100 delays", _many_delays(10)),
        ("Chain of 500 blocks", _chain(500)),
    ):
        seconds, memory = first_time(1, _simulated, text, 200)
        shown = f"{duration(seconds)}, {megabytes(memory)}"
        yield Target(f"{name}: under 10 s and 1 GB", shown, seconds < 10 and memory < 1e9)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "loop.tds")
        path.write_text(W1.text.replace("until 50", "until 50; measure IAE = iae(r - y)"))
        sweep = COMMAND, "sweep", path, "--jobs=1", "--random=K=+-20%"
        short, long = (process(*sweep, f"--samples={n}").memory for n in _SWEEP_LENGTHS)
    aim = "A sweep of {} variants, then {}: the same memory, within 5 %".format(*_SWEEP_LENGTHS)
    yield Target(aim, f"{megabytes(short)}, {megabytes(long)}", long <= 1.05 * short)


def _closed_loop(text):
    tdsl.loads(text).tf("r", "y")


def algebra():
    for name, text in _SYMBOLIC_LOOPS.items():
        seconds = first_time(3, _closed_loop, text)[0]
        yield Target(f"Symbolic closed loop of {name}: under 1 s", duration(seconds), seconds < 1)


def proofs():
    files = sorted((ROOT / "derivations").rglob("*.tds"))
    wall = process(COMMAND, "run", *files).wall
    yield Target(f"All {len(files)} files of `derivations/`: under 60 s", duration(wall), wall < 60)


def _tuned(path):
    return tdsl.load(path).params


def _stabilised(tuned, plant):
    return tuned(plant, ["ilmi(y)"]).params


def _tuning_by_ilmi():
    """The 2x2 plants are timed apart from their files, which also hold a much longer search."""
    plants = from_tests("tuning.multivariable")
    times = {name: first_time(1, _stabilised, plants.tuned, name)[0] for name in plants.WIRING}
    times["Ogunnaike-Ray"] = first_time(1, _tuned, ROOT / "models/mimo/ogunnaike_ray.tds")[0]
    shown = ", ".join(f"{name} {duration(seconds)}" for name, seconds in times.items())
    return Target("`ilmi` on each plant: under 10 s", shown, max(times.values()) < 10)


def tuning():
    models = sorted((ROOT / "models").rglob("*.tds"))
    for method, among, limit in (("loop_shaping", "", 1), ("restriction", "wood_berry", 3)):
        statement = re.compile(rf"^tune .* by {method}\b", re.MULTILINE)
        paths = [x for x in models if among in x.stem and statement.search(x.read_text("utf-8"))]
        times = {path: first_time(2, _tuned, path)[0] for path in paths}
        slowest = max(times, key=times.get)
        which = "the Wood-Berry column" if among else f"each of {len(paths)} models"
        shown = f"at most {duration(times[slowest])} (`{slowest.parent.name}/{slowest.name}`)"
        yield Target(f"`{method}` on {which}: under {limit} s", shown, times[slowest] < limit)
    yield _tuning_by_ilmi()
