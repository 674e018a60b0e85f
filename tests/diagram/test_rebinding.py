"""New values reach the diagram, whether it is bound anew or its equations are read again."""

import gc
import math
import weakref

import pytest

import tdsl
from tdsl.diagram.wiring import Wiring

HEAD = "param K = 2\nblock P = K/(s + 1)\ninput r\n"


@pytest.fixture
def readings(monkeypatch):
    calls, read = [], Wiring.of
    monkeypatch.setattr(Wiring, "of", lambda *given: calls.append(given) or read(*given))
    return calls


@pytest.mark.filterwarnings("ignore:linear analysis takes")
@pytest.mark.parametrize(
    ("equations", "gain", "is_rebound"),
    [
        ("y = P*(r - y)", lambda K: K / (1 + K), True),
        ("y = P*P*r - sat(P*r, -9, 9)", lambda K: K * K - K, True),
        ("block N = nominal(K)\ny = P*N*r", lambda K: K * K, True),
        ("y = K*P*r", lambda K: K * K, False),
        ("y = P/(1 + P)*r", lambda K: K / (1 + K), False),
        ("y = P*r + (1 - P)*r", lambda K: 1, False),
        ("y = P*r if K < 4 else r", lambda K: K if K < 4 else 1, False),
        ("let v = P*r\ny = P*v", lambda K: K * K, False),
        ("diagram f(x) -> w { w = K*x }\ny = f(P*r)", lambda K: K * K, False),
        ("diagram sat(x) -> w { w = K*x }\ny = sat(P*r)", lambda K: K * K, False),
    ],
)
def test_a_new_value_reaches_every_place_that_reads_it(readings, equations, gain, is_rebound):
    model = tdsl.loads(HEAD + equations)
    for K in (3, 5, 2):
        readings.clear()
        assert model.with_params(K=K).evaluate("dcgain(tf(r -> y))") == pytest.approx(gain(K))
        assert bool(readings) != is_rebound


def test_a_block_that_changes_its_kind_is_checked_again():
    text = "param n = 1\nblock P = eye(n)/s if n < 3 else 1/z\ninput r\ny = P*r"
    for n, fault in (2, "size mismatch"), (3, "no sample period"):
        with pytest.raises(tdsl.ModelError, match=fault):
            tdsl.loads(text).with_params(n=n)


def test_a_fault_in_a_moved_block_keeps_its_place():
    model = tdsl.loads("param K = 1\nblock P = 1/K/(s + 1)\ninput r\ny = P*r")
    with pytest.raises(tdsl.ModelError, match=r":2:13: error: this divides by `K`"):
        model.with_params(K=0)


def test_a_new_sample_period_is_taken():
    model = tdsl.loads(
        "param T = 1\nsample T\nblock P = 1/z\ninput r\ny = P*r\nscenario a { r = 1; until 9 }"
    )
    assert model.with_params(T=3).evaluate("iae(r - y)", "a") == pytest.approx(3)


def test_an_expression_of_signals_is_observed_on_a_rebound_diagram(readings):
    model = tdsl.loads(HEAD + "y = P*(r - y)\nscenario a { r = step(1); until 2 }")
    readings.clear()
    found = model.with_params(K=4).evaluate("value(2*r - y, 1)", "a")
    assert found == pytest.approx(2 - 0.8 * (1 - math.exp(-5)), abs=1e-9)
    assert not readings


def test_the_last_diagram_does_not_keep_its_program_alive():
    program = weakref.ref(tdsl.loads(HEAD + "y = P*r").with_params(K=3)._study.program)
    gc.collect()
    assert program() is None
