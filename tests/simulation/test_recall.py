"""What one run leaves for the next changes no result."""

import numpy as np
import pytest

import tdsl
from tdsl.simulation import recall

TIMES = np.linspace(0, 30, 301)
LOOPS = {
    "lattice": "block P = K*exp(-L*s)/(3*s + 1)\ny = P*(r - y)",
    "incommensurate": "block P = K*(exp(-L*s) + exp(-1.4142*s))/(3*s + 1)\ny = P*(r - y)",
    "neutral": "block P = K*(exp(-L*s) + exp(-1.4142*s))/4\ny = P*(r - y)",
    "saturated": "block P = K*exp(-L*s*1.0137)/s\ny = P*sat(r - y, -0.5, 0.5)",
    "sampled": "sample 0.7\nblock P = K*exp(-L*s*1.0137)/(s + 1)\ny = P*((r - y)/z)",
}


@pytest.mark.parametrize("name", LOOPS)
def test_a_run_is_the_same_with_and_without_earlier_ones(monkeypatch, name):
    text = f"param K = 1, L = 1\ninput r\n{LOOPS[name]}\nscenario a {{ r = step(1); until 30 }}"
    model = tdsl.loads(text)
    variants = [(0.5, 1), (0.01, 1), (0, 1), (0.5, 2), (0.6, 1), (0.5, 1)]
    in_turn = [model.with_params(K=K, L=L).simulate(times=TIMES)["y"] for K, L in variants]
    monkeypatch.setattr(recall, "_LARGEST_KEPT", -1)
    for (K, L), found in zip(variants, in_turn, strict=True):
        alone = tdsl.loads(text.replace("K = 1, L = 1", f"K = {K}, L = {L}"))
        assert np.array_equal(found, alone.simulate(times=TIMES)["y"])


def test_a_caller_may_change_the_arrays_that_it_gave_and_got():
    model = tdsl.loads("input r\ny = r/(s + 1)\nscenario a { r = step(1); until 30 }")
    times = TIMES.copy()
    for _ in range(3):
        run = model.simulate(times=times)
        found = run["y"]
        assert found == pytest.approx(1 - np.exp(-times), abs=1e-9)
        found[:], run.t[:] = 7, 0
        times /= 2


def test_only_a_few_small_results_are_kept():
    calls = []

    def doubled(array):
        calls.append(array[0])
        return 2 * array

    for first, size in [(1, 1), (1, 1), (2, 10**9), (2, 10**9), *((k, 1) for k in range(3, 99))]:
        assert recall.recalled(size, doubled, np.array([first])) == [2 * first]
    recall.recalled(1, doubled, np.array([1]))
    assert calls == [1, 2, 2, *range(3, 99), 1]
