import json
import math

import numpy as np
import pytest
from support import command

import tdsl
from tdsl.running.region import stable_region

LOOP = """
param k = 2, L = 1
input r
y = exp(-L*s)/(5*s + 1)*u
u = k*(r - y)
scenario a { r = step(1); until 20 }
scenario b extends a { L = 2 }
"""


def labels(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def test_output_stands_over_effort_with_the_set_point_dashed():
    top, bottom = tdsl.loads(LOOP).plot().axes
    assert (top.get_ylabel(), bottom.get_ylabel(), labels(top)) == ("y", "u", ["a", "r", "b"])
    assert [line.get_linestyle() for line in top.lines] == ["-", "--"] * 2


def test_a_held_signal_is_drawn_as_stairs():
    text = "sample 1; input r; y = z^0*r; scenario a { r = ramp(1); until 5 }"
    steps = np.diff(tdsl.loads(text).simulate().plot().axes[0].lines[0].get_xydata(), axis=0)
    assert np.abs(steps).min(axis=1).max() < 1e-9
    assert steps[:, 1].max() == pytest.approx(1)


def test_bode_marks_the_margins_and_unwraps_the_phase():
    gain, phase = tdsl.loads(LOOP).plot("bode", at="y").axes
    assert labels(gain) == ["gain margin 4.25 at 1.69"]
    assert labels(phase) == ["phase margin 100° at 0.346"]
    w, degrees = phase.lines[0].get_data()
    np.testing.assert_allclose(degrees, -np.degrees(w + np.arctan(5 * w)), atol=1e-6)


def test_the_nyquist_curve_touches_the_ms_circle():
    curve, _, ring, *_ = tdsl.loads(LOOP).plot("nyquist").axes[0].lines
    closest, radius = (np.hypot(x.get_xdata() + 1, x.get_ydata()).min() for x in (curve, ring))
    assert closest == pytest.approx(radius, rel=1e-3)


def test_singular_values():
    text = "input r[2]; y = diag(4, 1)/s*(r - y)"
    greatest, least, _ = tdsl.loads(text).plot("singular_values").axes[0].lines
    np.testing.assert_allclose(10 ** (greatest.get_ydata() / 20), 4 / greatest.get_xdata())
    np.testing.assert_allclose(10 ** (least.get_ydata() / 20), 1 / least.get_xdata())


def test_the_stable_region_of_a_delayed_integrator():
    study = tdsl.loads("param k = 1, L = 1; input r; y = k*exp(-L*s)/s*(r - y)")._study
    region = stable_region(study, study.nominal, {"k": (0.1, 3), "L": "0.1:2"})
    k, L = np.meshgrid(*region.axes)
    np.testing.assert_array_equal(region.stable, k * L < math.pi / 2)


@pytest.fixture
def file(tmp_path):
    (tmp_path / "m.tds").write_text(LOOP)
    return tmp_path / "m.tds"


def test_analyze_puts_the_verdict_first_and_writes_its_plots(file, tmp_path):
    status, out, _ = command("analyze", file, "--out", tmp_path / "plots")
    assert (status, out.startswith("Stable:"), "100.152 degrees" in out) == (0, True, True)
    written = sorted(path.stem for path in (tmp_path / "plots").iterdir())
    assert written == ["bode", "nyquist", "roots", "sensitivity"]
    _, out, err = command("analyze", file, "--set", "k=9")
    assert (out.startswith("Not stable:"), "measure no robustness" in err) == (True, True)


def test_analyze_as_json(file):
    found = json.loads(command("analyze", file, "--at", "u", "--json")[1])
    assert (found["stable"], found["unstable_roots"], found["at"]) == (True, 0, "u")
    assert found["measures"]["gain_margin"] == pytest.approx(4.25121, abs=1e-5)
    assert found["frequencies"]["gain_margin"] == pytest.approx(1.68868, abs=1e-5)
    root = complex(*found["roots"][0])
    assert abs(5 * root + 1 + 2 * np.exp(-root)) < 1e-9
    assert tdsl.load(file).analyze("u") == found


@pytest.mark.parametrize(
    ("arguments", "status"),
    [
        ("sensitivity --at u --at y --scenario a --scenario b", 0),
        ("roots --scenario a --scenario b", 0),
        ("boode", 2),
        ("bode --at r", 2),
        ("region --range k=0:1", 2),
    ],
)
def test_the_plot_command(file, arguments, status):
    picture = file.with_suffix(".pdf")
    assert command("plot", file, *arguments.split(), "-o", picture)[0] == status
    assert picture.exists() == (status == 0)
