import numpy as np
import pytest
from numeric_support import assert_realises, block, count, modes, roots_inside

from tdsl.language.diagnostics import ModelError
from tdsl.numeric.system import Window


@pytest.mark.parametrize(
    ("formula", "poles"),
    [
        ("[[1, 2], [3, 4]] + [[1, 2], [3, 4]]/s", [0, 0]),
        ("[[1, 2], [2, 4]]/s", [0]),
        ("[[1, 2], [2, 4.000001]]/s", [0, 0]),
        ("[[1e7, 2e7], [1e-7, 3e-7]]/s", [0, 0]),
        ("[[1, 2], [2, 4]]*(1 + 1/s + s)", [0]),
        ("[[1/s, 1/s^2], [0, 1/s]]", [0, 0]),
        ("[[1/s^2, 1/s^2], [1/s^2, 1/s^2 + 1/s]]", [0, 0, 0]),
        ("[[1/(s - 1), 2/((s - 1)*(s + 2))]]", [-2, 1]),
        ("[[1/(s^2 + 1), s/(s^2 + 1)]]", [-1j, 1j]),
        ("[[exp(-s)/s, exp(-2*s)/(s*(s + 1))]]", [-1, 0]),
        ("[exp(-s)/(s - 1), exp(-2*s)/(s - 1)]", [1]),
        ("[[exp(-s), exp(-2*s)], [exp(-3*s), exp(-4*s)]]/(s - 1)", [1]),
        ("[[exp(-s), exp(-2*s)], [exp(-3*s), exp(-1.5*s)]]/s", [0]),
        ("[[exp(-s), exp(-2*s)], [exp(-3*s), exp(-1.5*s)]]/(s - 1)", [1, 1]),
        ("[[exp(-s), exp(-2*s)], [exp(-3*s), exp(-1.5*s)]]/s^2", [0, 0, 0]),
        ("[[(1 - exp(-s))/s, 1/s]]", [0]),
        ("[[(1 + exp(-s))/s, 1/s]]", [0]),
        ("[[1/s^1.5, 2/s^1.5]]", [0]),
        ("[[1/s^1.5, 1/s]]", [0]),
        ("[[2/(s + 1), 1/((s + 1)*(s + 3))], [1/((s + 2)*(s + 4)), 3/(s + 2)]]", [-4, -3, -2, -1]),
        ("[[1, 2], [3, 4]]/(s + 1)", [-1, -1]),
        ("[[1/(z - 1), 2/(z - 1)], [z^-5/(z - 1), 2*z^-5/(z - 1)]]", [1]),
        ("[[z^-20/(z - 1.1), z^-10/(z - 1.1)]]", [1.1]),
        ("[[0*z, 1/(z - 0.5)], [2, 0]]", [0.5]),
    ],
)
def test_each_pole_is_there_as_often_as_it_must_be(formula, poles):
    assert modes(assert_realises(formula, tolerance=1e-10)) == pytest.approx(poles, abs=1e-12)


def test_windows_appear_only_where_the_delays_do_not_separate():
    assert not count(block("[[exp(-s), exp(-2*s)], [exp(-3*s), exp(-4*s)]]/s"), Window)
    assert count(block("[[exp(-s), exp(-2*s)], [exp(-3*s), exp(-s)]]/s"), Window)


def test_a_shared_integrator_in_z_with_delays_that_do_not_separate():
    system = assert_realises("[[z^-5, z^-9], [z^-12, z^-6]]/(z - 1)")
    assert (np.abs(modes(system)) > 0.9).sum() == 1


@pytest.mark.parametrize(
    ("formula", "unstable"),
    [
        ("[[1, 2]]/(s + 2*exp(-s))", 2),
        ("[[1, 2], [3, 4]]/(s + 2*exp(-s))", 4),
        ("[[1, 2]]/(s + 1 - exp(-s))", 1),
        ("inv([[s, 2*exp(-s)], [-1, s]])", 2),
        ("inv([[s - 1, exp(-s)], [0.1, s + 2]])", 1),
        ("inv(eye(2) + [[1, 0.2], [0.3, 1]]*exp(-s)/s)/s", 0),
    ],
)
def test_columns_share_the_roots_of_a_denominator_with_delays(formula, unstable):
    assert roots_inside(assert_realises(formula, tolerance=1e-9), -1e-3, 8, 30) == unstable


def test_a_pole_shared_under_mixed_fractional_powers_is_refused():
    with pytest.raises(ModelError, match="different fractional powers"):
        block("[[(1 + s^-0.5)/(s - 1), 1/(s - 1)]]")


def test_a_realisation_that_loses_its_digits_is_refused():
    plant = "[[1.001 + 7*s, (1 - exp(-7*s))/s], [1.35/(0.3*s + 1), 1 + 1.35*exp(-100*s)/(s - 0.1)]]"
    with pytest.raises(ModelError, match="within rounding error"):
        block(f"inv({plant})")


def _ss(A, B, C, D):
    texts = [str(np.asarray(x).tolist()) for x in (A, B, C, D)]
    return f"ss({', '.join(texts)})"


def test_ss_keeps_its_own_order():
    rng = np.random.default_rng(1)
    A, B, C, D = (rng.normal(size=shape) for shape in [(40, 40), (40, 3), (2, 40), (2, 3)])
    model = _ss(A, B, C, D)
    for formula in (model, f"2*exp(-s)*{model}*[[1, 0], [1, 2], [0, 3]]"):
        found = modes(assert_realises(formula, tolerance=1e-10))
        assert found == pytest.approx(np.sort_complex(np.linalg.eigvals(A)))


@pytest.mark.parametrize("order", [3, 20])
def test_ss_is_its_transfer_function(order):
    rng = np.random.default_rng(order)
    poles = np.array([1.0, 2.0, *-np.arange(1, order - 1)])
    turn = np.linalg.qr(rng.normal(size=(order, order))).Q
    b, c = np.ones((order, 1)), np.ones((1, order))
    b[0] = c[0, 1] = 0
    model = _ss(turn @ np.diag(poles) @ turn.T, turn @ b, c @ turn.T, [[0]])
    assert modes(assert_realises(model)) == pytest.approx(np.sort(poles[2:]))
    found = modes(assert_realises(f"{model}/(s + 0.5)", tolerance=1e-10))
    assert found == pytest.approx(np.sort([*poles[2:], -0.5]))


def test_ss_inside_a_formula():
    model = _ss([[0, 1], [0, 0]], [[0], [1]], [[1, 0]], [[0]])
    assert modes(assert_realises(f"s*{model}/(s + 1)")) == pytest.approx([-1, 0])
    assert modes(assert_realises(f"(1 - exp(-s))*{model}")) == pytest.approx([0])


def test_a_badly_scaled_ss_is_balanced():
    system = assert_realises(_ss([[0, 1e-7], [-1e7, -1]], [[0], [1e7]], [[1, 0]], [[0]]))
    assert np.abs(system.A).max() < 10
