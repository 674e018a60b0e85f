"""The plants of `models/mimo` in a loop, and their sensitivities by NumPy alone."""

import numpy as np
from support import ROOT

import tdsl

PLANTS = (ROOT / "models/mimo/plants.tds").read_text("utf-8")
WIRING = {"column": "column*u", "reactor": "reactor*u", "tanks": "tanks(u, scale)"}


def tuned(plant, methods, lag=None):
    """A full PI, or with `lag` a PID, tuned by each of `methods` in turn."""
    gains = ["Kp", "Ki", "Kd"] if lag else ["Kp", "Ki"]
    derivative = f" + Kd*s/({lag}*s + 1)" if lag else ""
    return tdsl.loads(
        f"""{PLANTS}
        param {", ".join(f"{gain}[2, 2]" for gain in gains)}
        input r[2]
        y = {WIRING[plant]}
        u = (Kp + Ki/s{derivative})*(r - y)
        """
        + "\n".join(f"tune {', '.join(gains)} by {method}" for method in methods)
    )


def response(plant, s):
    def lag(gain, delay, *rates):
        return gain * np.exp(-delay * s) / np.prod([s + rate for rate in rates], axis=0)

    rows = {
        "column": [
            [lag(3.04, 0.5, 0), lag(-278.2, 0.6, 0, 6, 30)],
            [lag(0.052, 0.5, 0), lag(206.6, 0.6, 0, 6, 30)],
        ],
        "reactor": [
            [lag(22.89 / 4.572, 0.2, 1 / 4.572), lag(-11.64 / 1.807, 0.4, 1 / 1.807)],
            [lag(4.689 / 2.174, 0.2, 1 / 2.174), lag(5.8 / 1.801, 0.4, 1 / 1.801)],
        ],
        "tanks": [
            [lag(0.0241, 2, 0.1993), lag(0.5 * 0.123 * 0.0775, 9, 0.1993, 0.123)],
            [lag(0.5 * 0.0873 * 0.0559, 9, 0.1422, 0.0873), lag(0.0175, 2, 0.1422)],
        ],
    }[plant]
    return np.moveaxis(np.array(rows), -1, 0)


def _controller(gains, lag, s):
    s = s[:, None, None]
    return gains["Kp"] + gains["Ki"] / s + (gains["Kd"] * s / (lag * s + 1) if lag else 0)


def peaks(plant, gains, lag=None):
    """Ms, Mt and the peak from set-point to input, on a dense grid."""
    s = 1j * np.geomspace(1e-4, 1e3, 20000)
    K = _controller(gains, lag, s)
    S = np.linalg.inv(np.eye(2) + response(plant, s) @ K)
    return [np.linalg.norm(M, 2, axis=(1, 2)).max() for M in (S, np.eye(2) - S, K @ S)]


def roots_right_of(edge, plant, gains, lag=None):
    """By the argument principle, for an edge left of 0 and right of all stable open-loop poles."""
    s = edge + 1j * np.r_[0, np.geomspace(1e-10, 1e4, 40000)]
    difference = np.linalg.det(np.eye(2) + response(plant, s) @ _controller(gains, lag, s))
    turn = np.unwrap(np.angle(difference))
    integrators = 4 if plant == "column" else 2
    return round(integrators - (turn[-1] - turn[0]) / np.pi)
