"""A formula's last value is used again only where finding it again would give the same."""

import gc
import math
import weakref

import pytest

import tdsl
from tdsl.numeric.realisation import realise


def test_a_formula_follows_each_name_that_it_reads():
    model = tdsl.loads(
        """param a = 1, b = 2
        rule twice(x) { let y = 2*x + 1 }
        let c = exp(-b)*(a + 1)
        let d = [twice(a).y, twice(b).y, sum(k*a + b for k in 1..3), nominal(a + b)*(a + b)]
        scenario moved { a = 10 }"""
    )
    for a, b in (1, 2), (3, 2), (3, 5), (1, 2):
        variant = model.with_params(a=a, b=b)
        for scenario, now in (None, a), ("moved", 10):
            assert variant.evaluate("c", scenario) == pytest.approx(math.exp(-b) * (now + 1))
            expected = [2 * now + 1, 2 * b + 1, 6 * now + 3 * b, (a + b) * (now + b)]
            assert variant.evaluate("d", scenario) == expected


def test_a_rule_with_the_name_of_a_function_is_called_each_time():
    model = tdsl.loads("param a = 1\ndiagram exp(x) -> y { let y = a*x }\nlet c = 1 + exp(2)")
    assert [model.with_params(a=a).evaluate("c") for a in (1, 2)] == [3, 5]


def test_a_rounded_value_never_reaches_a_proof():
    text = "let a = exp(-1)*2\ncheck a < 1\nprove a*exp(1) == 2"
    assert tdsl.loads(text).run().ok


def test_each_variant_gives_the_warning_again():
    model = tdsl.loads("param K = 1\ninput r\ny = K*r\nscenario a { r = step(0,5); until 9 }")
    for gain in (2, 3):
        with pytest.warns(tdsl.ModelWarning, match="has size 0"):
            model.with_params(K=gain).simulate()


def test_a_variant_leaves_no_network_behind():
    model = tdsl.loads("param K = 1\nblock P = K/(s + 1)\ninput r\ny = P*r")
    network = weakref.ref(realise(model.with_params(K=2.75)._study.nominal.value("P")))
    model.with_params(K=3.75)
    gc.collect()
    assert network() is None
