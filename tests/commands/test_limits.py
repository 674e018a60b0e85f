"""Runaway input is refused by name, in a process whose memory and processor time are capped."""

import json
import subprocess
import sys

import pytest

resource = pytest.importorskip("resource")


def chain(first, step, count):
    return "\n".join([first, *(step.format(k + 1, k) for k in range(count))])


RUNAWAYS = {
    "tower": ("measure a = 9^9^9^9", "limit"),
    "brackets": ("let a = " + "(" * 50_000 + "1" + ")" * 50_000, "limit"),
    "order": ("block P = 1/(s + 1)^1000000", "limit"),
    "recursion": ("diagram f(x) -> y { y = f(x) }\ninput r\nw = f(r)", "limit"),
    "branching": ("diagram f(x) -> y { y = f(x) + f(x) }\ninput r\nw = f(r)", "limit"),
    "rule": ("rule f(x) { let y = f(x).y + f(x).y }\nmeasure m = f(1).y", "limit"),
    "wide": (
        "rule f(n) { let y = f(n - 1).y + f(n - 1).y if n > 0 else 1 }\nlet m = f(60).y",
        "limit",
    ),
    "cycle": ('use "cycle.tds"', "cycle"),
    "doubling": (chain("let a0 = s + 1", "let a{0} = a{1}*a{1}", 60), "limit"),
    "squaring": (chain("let a0 = 3", "let a{0} = a{1}*a{1}", 60), "limit"),
    "depth": (chain("measure m = a0", "let a{1} = a{0} + 1", 5000) + "\nlet a5000 = 1", "limit"),
    "terms": ("measure m = sum(i for i in 1..1e15)", "limit"),
    "matrix": ("let m = eye(1000000)", "limit"),
    "dense": (f"let v = {[1] * 80}\nlet m = (v*transpose(v))^1000", "limit"),
    "inverse": (f"let v = {[1] * 200}\nlet m = inv(eye(200) + v*transpose(v))", "limit"),
    "overflow": ("let m = (2*eye(500))^1000000", "limit"),
    "delays": ("input r\ny = r/(1 + exp(-s))^400", "limit"),
    "unrelated": ("input r\ny = (1 + exp(-s) + exp(-1.37*s) + exp(-2.113*s))^40*r", "limit"),
    "samples": ("sample 1e-9\ninput r\ny = r/z\nscenario a { r = step(1); until 1e6 }", "limit"),
    "noise": ("input r\ny = r/s\nscenario a { r = noise(1, 1e-9, 1); until 1e6 }", "limit"),
    "size": ("# filler\n" * 300_000, "limit"),
}


def capped():
    resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))
    resource.setrlimit(resource.RLIMIT_CPU, (40, 40))


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runaways")
    for name, (text, _) in RUNAWAYS.items():
        (folder / f"{name}.tds").write_text(text)
    words = [sys.executable, "-m", "tdsl", "run", "--json", *(f"{name}.tds" for name in RUNAWAYS)]
    done = subprocess.run(words, cwd=folder, capture_output=True, text=True, preexec_fn=capped)
    assert done.returncode == 2, done.stderr[-2000:]
    return dict(zip(RUNAWAYS, map(json.loads, done.stdout.splitlines()), strict=True))


def test_each_is_refused_with_its_place_and_its_cause(results):
    for name, (_, cause) in RUNAWAYS.items():
        message = results[name]["errors"][0]
        assert message.startswith(f"{name}.tds:")
        assert cause in message.splitlines()[0], name
