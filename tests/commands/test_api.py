import numpy as np
import pytest

import tdsl

MODEL = """
param K = 2, lambda = 1
input r[2]
y = K*exp(-s)/(lambda*s + 1)*r
first = y[1]
scenario up { r = [step(1), 0]; until 3 }
"""


def test_a_run_has_time_on_its_first_axis_and_reaches_the_times_asked():
    run = tdsl.loads(MODEL).simulate("up", times=[0.5, 2, 6])
    expected = 2 - 2 * np.exp([0, -1, -5])
    np.testing.assert_allclose(run["y"], np.column_stack([expected, np.zeros(3)]), atol=2e-9)
    assert run["first"].shape == run.t.shape
    assert list(run.to_pandas().columns) == ["r[1]", "r[2]", "y[1]", "y[2]", "first"]
    with pytest.raises(KeyError, match="did you mean `first`"):
        run["frist"]


def test_models_are_immutable():
    model = tdsl.loads(MODEL)
    changed = model.with_params(K=np.float32(3), lambda_=0.1)
    assert (model.params, changed.params) == ({"K": 2, "lambda": 1}, {"K": 3, "lambda": 0.1})
    assert changed.evaluate("3*lambda == 0.3") is True


def test_what_is_undefined_is_none_with_the_reason():
    run = tdsl.loads("input r; y = r/s; scenario a { r = step(1); until 1 }").simulate()
    with pytest.warns(tdsl.ModelWarning, match="undefined"):
        assert run.evaluate("overshoot(y)") is None


@pytest.mark.parametrize(
    "action",
    [
        lambda model: model.with_params(Q=1),
        lambda model: model.with_params(K=None),
        lambda model: model.with_params(K=float("nan")),
        lambda model: model.with_params(K=1j),
        lambda model: model.simulate("down"),
        lambda model: model.simulate(times=[-1]),
        lambda model: model.simulate(times="soon"),
        lambda model: model.simulate(times=range(10**15)),
        lambda model: model.simulate(tolerance=0),
        lambda model: model.evaluate("K +"),
        lambda model: model.evaluate("y"),
        lambda model: model.evaluate("__import__('os')"),
        lambda model: model.tf("y", "r"),
    ],
)
def test_bad_input_raises_model_error(action):
    with pytest.raises(tdsl.ModelError):
        action(tdsl.loads(MODEL))
