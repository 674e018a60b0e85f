import math
from fractions import Fraction

import numpy as np
import pytest
from support import evaluation_of, value_of

from tdsl.diagram import expression as ex
from tdsl.diagram.evaluating import evaluate
from tdsl.diagram.values import Truth
from tdsl.running.plain import as_python


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("0.1 + 0.2 == 0.3", True),
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2**-1", 0.5),
        ("1/2/4", 0.125),
        ("1 if 2 < 1 else 2 if 1 < 2 < 3 else 3", 2),
        ("[[1, 2], [3, 4]]*[1, 1]", [3, 7]),
        ("[[1, 2], [3, 4]][2, 1]", 3),
        ("inv([[1, 2], [3, 4]])", [[-2, 1], [1.5, -0.5]]),
        ("det([[1, 2], [3, 4]])", -2),
        ("transpose([[1, 2], [3, 4]])", [[1, 3], [2, 4]]),
        ("diag(1, 2)", [[1, 0], [0, 2]]),
        ("diag([1, 2]) - eye(2)", [[0, 0], [0, 1]]),
        ("diag([[1, 2], [3, 4]])", [1, 4]),
        ("length([4, 5, 6])", 3),
        ("sum(i^2 for i in 1..4)", 30),
        ("product(i for i in 1..5)", 120),
        ("product(i for i in 1..0)", 1),
        ("sum(2*x for x in [1, 2])", 6),
        ("max([1, 5, 2]) - min(3, 4)", 2),
        ("abs(-3) + floor(2.5) + sign(-4)", 4),
        ("db(100)", pytest.approx(40)),
        ("sqrt(2)", math.sqrt(2)),
        ("4*atan(1) == pi", True),
        ("10.1 ~ 10 within 1%", True),
        ("10.2 ~ 10 within 1%", False),
        ("1 ~ 1.02 within 0.01", False),
        ("not 1 > 2 and (1 > 2 implies 1 > 3)", True),
        ("exp(1) == exp(1 + 1e-10)", None),
    ],
)
def test_formula(formula, expected):
    assert as_python(value_of("", formula)) == expected


def test_statements_come_in_any_order():
    assert value_of("let b = 2*a; let a = K + 1; param K = 1", "b") == 4


def test_ordinary_names_and_shadowing():
    text = "param lambda = 1, e = 2, t = 3, I = 4, λ = 5, gamma = 6; let ms = 7"
    assert value_of(text, "lambda + e + t + I + λ + gamma + ms") == 28


def test_state_space_block_is_its_resolvent():
    block = value_of("", "ss([[0, 1], [-2, -3]], [0, 1], [1, 0], 0.5)")
    points = np.array([1j, 2 + 1j])
    expected = 1 / (points**2 + 3 * points + 2) + 0.5
    np.testing.assert_allclose(evaluate(block, {ex.S: points}), expected)


RULES = """
param K = 2, G = 3*K
rule twice(k, extra=1) { assume k > 0; let gain = 2*k + extra }
let follows = twice(K)
let stays = twice(nominal(K), extra=0)
block P = K/(s + 1)
block Q = 2*P
input r
y = P*r
w = Q*r
scenario up { K = 1.5*K; r = 1; until 5; measure k = K }
scenario more extends up { G = G + 1 }
scenario swapped { P = 7 }
"""


def test_an_override_reads_nominal_values_and_definitions_follow():
    found = value_of(RULES, "[K, G, follows.gain, stays.gain, nominal(G)]", "up")
    assert as_python(found) == [3, 9, 7, 4, 6]


def test_extends_inherits_settings_horizon_and_measures():
    more = evaluation_of(RULES, "more")
    assert (more.until, more.measure("k"), more.value("G")) == (5, 3, 7)


def test_a_replaced_block_changes_equations_and_no_other_definition():
    nodes = evaluation_of(RULES, "swapped").diagram.nodes
    gains = {node.name: node.gain for node in nodes if hasattr(node, "gain")}
    assert gains["P"] == 7
    assert evaluate(gains["Q"], {ex.S: 0.0}) == 4


def test_parameters_are_symbols_in_an_exact_evaluation():
    assert value_of(RULES, "G", exact=True) is ex.symbol("G")
    assert value_of(RULES, "1/3 + 0.5", exact=True) == Fraction(5, 6)


def test_a_verdict_shows_the_numbers():
    assert value_of(RULES, "G < 5") == Truth(False, "G = 6")


def test_use_takes_definitions_but_not_signals(tmp_path):
    import tdsl

    (tmp_path / "plant.tds").write_text("param K = 2\nblock P = K/(s + 1)\ninput u\ny = P*u")
    (tmp_path / "loop.tds").write_text('use "plant.tds"\ninput r\ny = P*(r - y)')
    model = tdsl.load(tmp_path / "loop.tds").with_params(K=3)
    assert model.evaluate("dcgain(tf(r -> y))") == pytest.approx(0.75)
