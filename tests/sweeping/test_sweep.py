import csv
import io
import json
import math
import signal
import subprocess
import sys
import time

import pytest
from support import command

import tdsl

LOOP = """
param k = 1, L = 1
assume L > 0
block P = k*exp(-L*s)/s
input r
y = P*(r - y)
measure margin = gain_margin(y)
check safe: stable()
scenario servo { r = step(1); until 6; measure early = value(y, 1.5*L) }
"""
pytestmark = pytest.mark.filterwarnings("ignore::tdsl.ModelWarning")


@pytest.fixture
def file(tmp_path):
    (tmp_path / "loop.tds").write_text(LOOP)
    return tmp_path / "loop.tds"


def test_rows_follow_the_grid_and_the_closed_forms():
    rows = tdsl.loads(LOOP).sweep({"k": [0.5, 1], "L": "1:2:3"})
    assert [(row["k"], row["L"]) for row in rows] == [(k, L) for k in (0.5, 1) for L in (1, 1.5, 2)]
    for row in rows:
        product = row["k"] * row["L"]
        assert row["stable"] is (product < math.pi / 2)
        assert row["check safe"] == ("holds" if row["stable"] else "fails")
        assert row["servo.early"] == pytest.approx(product / 2)
        if row["stable"]:
            assert row["margin"] == pytest.approx(math.pi / 2 / product)
    assert rows.summary["stable_share"] == 5 / 6
    assert rows.summary["measures"]["margin"]["worst_at"] == {"k": 1, "L": 1.5}
    assert list(rows.to_pandas()["k"]) == [0.5] * 3 + [1] * 3
    assert "5 of 6 variants" in rows.plot().get_suptitle()


def test_a_variant_that_fails_is_a_row_with_its_reason(file):
    status, out, err = command("sweep", file, "--vary", "L=-1,1")
    bad, good = csv.DictReader(io.StringIO(out))
    assert (status, good["ok"], good["error"], bad["ok"]) == (1, "true", "", "false")
    assert "`L > 0` does not hold" in bad["error"]
    assert "1 could not be run" in err


def test_random_draws_are_seeded_and_in_range():
    def drawn(seed):
        rows = tdsl.loads("param K = 5; measure m = K").sweep(random={"K": "+-20%"}, seed=seed)
        return [row["m"] for row in rows]

    assert drawn(1) == drawn(1) != drawn(2)
    assert 4 <= min(drawn(1)) < 4.2 < 5.8 < max(drawn(1)) <= 6


def test_the_plant_moves_and_tuned_values_stay():
    text = "param K = 2, c; tune c by solve { K*c == 1 }; measure loop_gain = K*c"
    rows = tdsl.loads(text).sweep({"K": [1, 4]})
    assert [row["loop_gain"] for row in rows] == pytest.approx([0.5, 2])


def test_moving_plant_and_rule_together_is_warned_of():
    text = "param K = 2; rule f(k) { let C = 1/k }; let t = f(%s); input r; y = K/s*t.C*(r - y)"
    assert "nominal(K)" in tdsl.loads(text % "K").sweep({"K": [1]}).warnings[0]
    assert tdsl.loads(text % "nominal(K)").sweep({"K": [1]}).warnings == []


def test_resume_goes_on_from_a_cut_file_and_refuses_another_sweep(file):
    table = file.with_name("rows.csv")
    arguments = ["sweep", file, "--vary", "k=0.1:1:8", "-o", table]
    assert command(*arguments)[0] == 0
    assert table.with_name("rows_envelope.png").exists()
    whole = table.read_bytes()
    header, *rows = whole.splitlines(keepends=True)
    table.write_bytes(header + rows[2] + rows[0] + rows[1][:9])
    status, out, _ = command(*arguments, "--resume", "--json")
    assert (status, json.loads(out)["variants"], table.read_bytes()) == (0, 8, whole)
    for change in (["--set", "L=1.1"], ["--vary", "L=1,2"]):
        status, _, err = command(*arguments, "--resume", *change)
        assert (status, "not the start of this sweep" in err, table.read_bytes()) == (
            2,
            True,
            whole,
        )


def test_an_interrupt_keeps_whole_rows(file):
    table = file.with_name("rows.csv")
    arguments = ["sweep", file, "--vary", "k=0.1:1:100000", "--jobs", "2", "-o", table]
    process = subprocess.Popen([sys.executable, "-m", "tdsl", *arguments], stderr=subprocess.PIPE)
    while process.poll() is None and not (table.exists() and table.read_text().count("\n") > 3):
        time.sleep(0.05)
    process.send_signal(signal.SIGINT)
    _, err = process.communicate(timeout=60)
    assert (process.returncode, err) == (130, b"tdsl: interrupted\n")
    assert len({len(row) for row in csv.reader(io.StringIO(table.read_text()))}) == 1


def test_processes_and_a_cluster_give_the_same_rows():
    distributed = pytest.importorskip("distributed")
    model, asked = tdsl.loads(LOOP), {"random": {"k": (0.5, 2)}, "samples": 6, "seed": 3}
    alone = model.sweep(**asked, jobs=1)
    assert model.sweep(**asked, jobs=2) == alone
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None
    ) as cluster:
        assert model.sweep(**asked, scheduler=cluster.scheduler_address) == alone


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("", "nothing to sweep"),
        ("--vary K=1,2", "did you mean `k`"),
        ("--vary k=1:2", "first:last:count"),
        ("--vary k=1:2:1e15", "limit"),
        ("--random k=5", "5.6+-20%"),
        ("--vary k=1 --resume", "no file to resume"),
    ],
)
def test_bad_arguments(file, arguments, words):
    status, out, err = command("sweep", file, *arguments.split())
    assert (status, out, words in err) == (2, "", True)
