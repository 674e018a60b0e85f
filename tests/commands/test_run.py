import csv
import json
import math
import os
import subprocess
import sys

import pytest
from support import ROOT, command

import tdsl

SMITH = ROOT / "models/smith/heat_exchanger.tds"
LAG = """\
param K = 2, unset, M[2, 2] = [[1, 0], [0, 1]]
block P = K*exp(-s)/(s + 1)
input r
y = P*r
derive closed = tf(r -> y)
measure at_one = freq(1/(s + 1), 1)
measure big = inf
check small: K < 3
scenario up { r = step(1); until 5; measure area = iae(y); check value(y, 1) == 0 }
scenario ramping { r = ramp(1); until 5; measure over = overshoot(y) }
"""


@pytest.fixture
def file(tmp_path):
    (tmp_path / "lag.tds").write_text(LAG)
    return tmp_path / "lag.tds"


def test_json_result(file):
    status, out, err = command("run", file, "--json")
    result = json.loads(out)
    assert (status, err, result["format"], result["ok"]) == (0, "", 1, True)
    assert result["params"] == {"K": 2, "unset": None, "M": [[1, 0], [0, 1]]}
    assert result["measures"] == {
        "at_one": pytest.approx([0.5, -0.5]),
        "big": "inf",
        "up.area": pytest.approx(2 * (3 + math.exp(-4)), rel=1e-9),
        "ramping.over": None,
    }
    found = [
        (c["kind"], c["name"], c["scenario"], c["line"], c["verdict"]) for c in result["claims"]
    ]
    assert found == [("check", "small", None, 8, "holds"), ("check", None, "up", 9, "holds")]
    assert "`over` is undefined" in result["warnings"][0]
    assert tdsl.loads(f"{LAG}prove {result['derived']['closed']} == P").run().ok


def test_set_and_scenario(file):
    status, out, _ = command("run", file, "--json", "--set", "K=2*K", "--scenario", "up")
    result = json.loads(out)
    assert (status, result["params"]["K"], result["claims"][0]["verdict"]) == (1, 4, "fails")
    assert "ramping.over" not in result["measures"]


def test_several_files_give_one_object_each_and_the_worst_status(file):
    status, out, err = command("run", file, file.with_name("none.tds"), "--json")
    assert (status, [json.loads(line)["ok"] for line in out.splitlines()]) == (2, [True, False])
    assert "none.tds" in err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--set", "k=1"], "did you mean `K`"),
        (["--set", "P=1"], "not a parameter"),
        (["--set", "K=1+"], "<value of K>:1:"),
        (["--set", "K=s"], "a number"),
        (["--set", "M=[1, 2]"], "size mismatch"),
        (["--set", "K"], "NAME=VALUE"),
        (["--scenario", "upp"], "did you mean `up`"),
    ],
)
def test_bad_flags(file, arguments, words):
    status, out, err = command("run", file, *arguments)
    assert (status, out, words in err) == (2, "", True)


def test_out_writes_a_table_and_a_plot(file, tmp_path):
    assert command("run", file, "--out", tmp_path / "new/results")[0] == 0
    with (tmp_path / "new/results/up.csv").open() as table:
        rows = list(csv.DictReader(table))
    assert list(rows[0]) == ["t", "r", "y"]
    for row in rows:
        assert float(row["y"]) == pytest.approx(
            -2 * math.expm1(min(0, 1 - float(row["t"]))), abs=2e-9
        )
    assert (tmp_path / "new/results/up.png").read_bytes().startswith(b"\x89PNG")


def test_out_spares_a_table_that_the_model_reads(tmp_path):
    (tmp_path / "a.csv").write_text("t,r\n0,0\n1,1\n")
    (tmp_path / "m.tds").write_text(
        'input r; y = r; scenario a { r = table("a.csv", "r"); until 2 }'
    )
    assert command("run", tmp_path / "m.tds", "--out", tmp_path)[0] == 2
    assert (tmp_path / "a.csv").read_text() == "t,r\n0,0\n1,1\n"


def test_piped_output_is_plain_and_has_the_figures():
    status, out, _ = command("run", SMITH)
    assert status == 0
    assert "\x1b" not in out
    assert all(words in out for words in ("closed_loop = ", "1.3293", "257.9", "overshoot"))


def test_an_override_that_retunes_is_warned_of():
    text = """param k = 1; rule f(k) { let C = 1/k }; let t = f(k)
    input r; y = k/s*u; u = t.C*(r - y); scenario a { k = 2; check stable() }"""
    assert "nominal(k)" in tdsl.loads(text).run().warnings[0]


def test_failed_tuning_is_status_1_and_leaves_checks_undecided(tmp_path):
    (tmp_path / "m.tds").write_text("param a\ntune a by solve { a^2 == -1 }\ncheck a > 0")
    status, out, err = command("run", tmp_path / "m.tds", "--json")
    assert (status, json.loads(out)["claims"][0]["verdict"]) == (1, "undecided")
    assert "m.tds:2:" in err


def process(*arguments, **options):
    words = [sys.executable, *map(str, arguments)]
    return subprocess.run(words, stderr=subprocess.PIPE, text=True, check=False, **options)


def test_a_closed_pipe_ends_quietly(file):
    reading, writing = os.pipe()
    os.close(reading)
    done = process("-m", "tdsl", "run", file, stdout=writing)
    os.close(writing)
    assert (done.returncode, done.stderr) == (141, "")


def test_a_full_disk_leaves_the_older_file(file, tmp_path):
    resource = pytest.importorskip("resource")
    (tmp_path / "out").mkdir()
    (tmp_path / "out/up.csv").write_text("older")
    done = process(
        *("-m", "tdsl", "run", file, "--out", tmp_path / "out"),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000)),
    )
    assert (done.returncode, "up.csv: error: cannot write" in done.stderr) == (2, True)
    assert [(p.name, p.read_text()) for p in (tmp_path / "out").iterdir()] == [("up.csv", "older")]


def test_help_imports_nothing_heavy():
    done = process("-X", "importtime", "-m", "tdsl", "--help", stdout=subprocess.PIPE)
    assert "derive" in done.stdout
    assert not any(name in done.stderr for name in ("numpy", "lark", "rich"))
