import control
import numpy as np
import pytest
from scipy import signal

import tdsl

W = 0.7


def response(text):
    return np.array(tdsl.loads(text).evaluate(f"freq(G, {W})"))


@pytest.mark.parametrize(
    "system",
    [
        control.tf([2, -1e-20], [5, 1, 3]),
        control.ss(control.tf([2, 0], [5, 1, 3])),
        signal.TransferFunction([2, 0], [5, 1, 3]),
        signal.TransferFunction([2, 0], [5, 1, 3]).to_zpk(),
        signal.TransferFunction([2, 0], [5, 1, 3]).to_ss(),
    ],
)
def test_a_system_becomes_a_block_with_its_delay(system):
    s = 1j * W
    expected = 2 * s / (5 * s**2 + s + 3) * np.exp(-1.5 * s)
    assert response(tdsl.block_text("G", system, delay=1.5)) == pytest.approx(expected)


def test_a_matrix_with_a_delay_for_each_entry():
    system = control.ss([[-1, 1], [0, -2]], np.eye(2), np.eye(2), [[0, 1], [0, 0]])
    delays = np.array([[1, 2], [0, 3]])
    found = response(tdsl.block_text("G", system, delays))
    np.testing.assert_allclose(found, system(1j * W) * np.exp(-1j * W * delays), atol=1e-14)


def test_discrete_systems_bring_their_period():
    system = control.tf([1], [1, -0.5], 0.1)
    text = tdsl.block_text("G", control.ss(system), 0.3) + tdsl.block_text("H", system)
    z = np.exp(0.1j * W)
    assert response(text) == pytest.approx(z**-3 / (z - 0.5))
    with pytest.raises(tdsl.ModelError, match="whole number"):
        tdsl.block_text("G", system, 0.25)


MODEL = """
sample 0.5
block P = 2*exp(-3*s)/(5*s + 1)
block D = (1 - z^-40)/(z - 0.5)
block M = [[P, 1/s]]
input r
y = P*(r - y)
"""


def test_a_delay_is_never_dropped():
    model = tdsl.loads(MODEL)
    with pytest.raises(tdsl.ModelError, match="pade="):
        model.to_control("P")
    with pytest.raises(tdsl.ModelError, match="inside a sum"):
        model.to_scipy("tf(r -> y)", keep_delay=True)
    system, delay = model.to_scipy("P", keep_delay=True)
    assert (system.num, system.den, delay) == (pytest.approx([0.4]), pytest.approx([1, 0.2]), 3)
    assert model.to_control("M", keep_delay=True)[1] == [[3, 0]]


def test_pade_at_the_order_given():
    plant = control.tf([2], [5, 1]) * control.tf(*control.pade(3, 4))
    closed = tdsl.loads(MODEL).to_control("tf(r -> y)", pade=4)
    assert closed(1j * W) == pytest.approx(control.feedback(plant)(1j * W), rel=1e-10)


def test_a_block_in_z_keeps_its_delay_and_period():
    system, z = tdsl.loads(MODEL).to_control("D"), np.exp(0.3j)
    assert (system.dt, system(z)) == (0.5, pytest.approx((1 - z**-40) / (z - 0.5)))
