"""The sources of a scenario."""

import numpy as np
import pytest
from simulation.tools import Scenario, assert_close

import tdsl
from tdsl.language.diagnostics import ModelError

TIMES = np.linspace(0, 10, 81)


@pytest.mark.parametrize(
    ("drive", "exact"),
    [
        ("2", lambda t: 2 + 0 * t),
        ("step(2, at=3)", lambda t: 2 * (t >= 3)),
        ("step(1, at=10) + step(5, at=11)", lambda t: 1 * (t >= 10)),
        ("ramp(-2, at=1)", lambda t: -2 * (t - 1).clip(0)),
        ("pulse(3, 2, 0.5)", lambda t: 3 * ((t >= 2) & (t < 2.5))),
        ("sine(2, 7, at=1)", lambda t: 2 * np.sin(7 * (t - 1).clip(0))),
        ("1 - 2*ramp(1) + sine(1, 1)/2", lambda t: 1 - 2 * t + np.sin(t) / 2),
    ],
)
def test_sources(drive, exact):
    assert_close(Scenario("y = r", f"r = {drive}; until 10").at("y", TIMES), exact(TIMES))


def test_noise_is_held_and_depends_on_its_seed_alone():
    def drawn(seed, until, offset=0.0):
        run = Scenario("y = r", f"r = noise(2, 0.01, {seed}); until {until}")
        return run.at("y", np.arange(2000) * 0.01 + offset)

    levels = drawn(1, 20)
    assert (levels == drawn(1, 35, 0.0099)).all()
    assert abs(np.corrcoef(levels, drawn(2, 20))[0, 1]) < 0.1
    assert levels.std() == pytest.approx(2, rel=0.06)
    assert abs(levels.mean()) < 0.15


def test_noise_through_a_delay_and_an_integrator():
    run = Scenario("y = exp(-0.123*s)/s*r", "r = noise(1, 0.05, 3); until 50")
    starts = np.arange(990) * 0.05
    assert_close(run.at("y", starts + 0.173), 0.05 * run.at("r", starts).cumsum())


@pytest.mark.parametrize(
    ("arguments", "exact"),
    [
        ('"flow"', [2, 2, 3, 0, 0.5, 1, 1]),
        ("3", [2, 2, 3, 0, 0.5, 1, 1]),
        ('"flow", hold=true', [2, 2, 2, 0, 0, 1, 1]),
    ],
)
def test_a_table_is_found_beside_the_model(tmp_path, arguments, exact):
    (tmp_path / "log.csv").write_text("time,level,flow\n1,9,2\n3,9,4\n3,9,0\n5,9,1\n")
    model = tmp_path / "m.tds"
    model.write_text(f'input r\ny = r\nscenario a {{ r = table("log.csv", {arguments}); until 9 }}')
    assert tdsl.load(model).simulate("a", times=[0, 1, 2, 3, 4, 5, 9])["y"] == pytest.approx(exact)


@pytest.mark.parametrize(
    ("drive", "words"),
    [
        ("step(1, at=-1)", "cannot start"),
        ("step(inf)", "finite"),
        ("pulse(1, 0, 0)", "width"),
        ("pulse(1, 1, 1e-20)", "too narrow"),
        ("noise(-1, 1, 1)", "standard deviation"),
        ("noise(1, 0, 1)", "every"),
        ("noise(1, 1, -1)", "seed"),
        ('table("absent.csv", 2)', "absent.csv"),
    ],
)
def test_bad_sources_are_refused(drive, words):
    with pytest.raises(ModelError, match=words) as refusal:
        Scenario("y = r", f"r = {drive}; until 10")("peak(y)")
    assert refusal.value.diagnostics[0].span is not None
