import pytest

import tdsl


def faults(text):
    with pytest.raises(tdsl.ModelError) as caught:
        tdsl.loads(text).run()
    return caught.value.diagnostics


@pytest.mark.parametrize(
    ("text", "place", "words"),
    [
        ("param tau = 1\nblock P = 1/(tua*s + 1)", "2:14", ["`tua`", "did you mean `tau`"]),
        ("param K = 1\nlet K = 2", "2:5", ["`K` is defined twice", "1:7"]),
        ("let a = b\nlet b = a", "1:5", ["circular", "a -> b -> a"]),
        ("input r\ny = [[1, 2], [3, 4]]*r", "2:5", ["size mismatch", "input r[2]"]),
        ("input r[2], d[3]\ny = r + d", "2:5", ["`r` has size 2", "`d` has size 3"]),
        ("param L = -1\nblock P = exp(-L*s)", "2:11", ["negative"]),
        ("input r\ny = e\ne = r + y", "2:1", ["ill-posed", "`y` and `e`"]),
        ("param K\ninput r\ny = K*r\nscenario a { r = step(1) }", "1:7", ["`K` has no value"]),
        ("param K\nmeasure m = 2*K", "2:13", ["`K` has no value", "--set K="]),
        ("param K = -1\nassume K > 0", "2:8", ["`K > 0` does not hold", "K = -1"]),
        ("param K = 1\nassume K > 0\nscenario a { K = -K }", "2:8", ["scenario `a`"]),
        ("rule f(k) { assume k > 0; let a = k }\nlet t = f(0)", "2:9", ["`f` needs `k > 0`"]),
        ("rule f(L) { let a = 1/L }\nmeasure m = f(0).a", "1:23", ["`f` divides by `L`"]),
        ("rule f(k) { let gain = k }\nlet a = f(1).gian", "2:14", ["did you mean `gain`"]),
        ("rule f(k) { let a = k }\nlet t = f()", "2:9", ["needs `k`", "f(k)"]),
        ("param K = 2\nblock P = K(s + 1)", "2:11", ["`K*(s + 1)`"]),
        ("block P = e^(-2s)", "1:11", ["`exp(-2s)`"]),
        ("input r\ne = r\nblock P = e^(-2s)", "3:11", ["`exp(-2s)`"]),
        ("input r\ny = 1/(z - 1)*r", "2:5", ["sample"]),
        ("sample 1\nblock P = s*z", "2:11", ["mixes `s` and `z`"]),
        ("P = 1/(s + 1)", "1:5", ["`block`"]),
        ("input r\ny = r\nmeasure m = y", "3:13", ["iae(y)"]),
        ("input r\ny = r\nscenario a { y = step(1) }", "3:14", ["`y` is not an input"]),
        ("input r\nscenario a extends b { }", "2:20", ["no scenario `b`"]),
        ("input r[2]\nscenario a { r = step(1) }", "2:18", ["size 2"]),
        ("input r\ny = sat(r, 1, -1)", "2:5", ["lower limit"]),
        ("check 1 + 1", "1:7", ["a condition"]),
        ('use "nowhere.tds"', "1:5", ["nowhere.tds"]),
    ],
)
def test_a_fault_has_its_place_and_its_mend(text, place, words):
    (fault,) = faults(text)
    shown = str(fault)
    assert shown.startswith(f"<text>:{place}: error: ")
    assert "^" in shown
    for word in words:
        assert word in shown


def test_independent_faults_come_together():
    assert [f.span.line for f in faults("let a = b1\nlet c = d1\nparam a")] == [1, 2, 3]
    assert [f.span.line for f in faults("let a = 1/0\nlet b = a\nblock P = exp(s)")] == [1, 3]


def test_a_choice_that_the_assumptions_decide_needs_no_value():
    text = "param a; assume a > 0; input r; y = (1 if a > 0 else 2)*r; prove tf(r -> y) == 1"
    assert tdsl.loads(text).run().ok


def test_a_derivation_under_contradictory_assumptions_is_refused():
    assert "contradictory" in faults("param a; assume a > 1, a < 0; derive b = a")[0].message
