"""What a user of python-control would write for models/smith/heat_exchanger.tds."""

import control
import numpy as np

s = control.tf("s")
times = np.linspace(0, 1000, 2001)


def delay(length):
    return control.tf(*control.pade(length, 10))


C = control.ss(0.0501 * (1 + 1 / (47.35 * s)))
controller = control.feedback(C, control.ss(5.6 / (40.2 * s + 1) * (1 - delay(90))))
for L in (93.9, 1.1 * 93.9):
    closed = control.feedback(control.ss(5.6 / (40.2 * s + 1) * delay(L)) * controller)
    y = control.step_response(closed, times).outputs
    print("stable", (closed.poles().real < 0).all())
    print("Ms", abs(1 - closed(1j * np.logspace(-4, 0, 500))).max())
    print("IAE", np.trapezoid(abs(1 - y), times), "overshoot", 100 * max(y.max() - 1, 0))
