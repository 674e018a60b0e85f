"""A new Y for passes that stall, or whose gains are stable before they can be certified.

It is the cost matrix of gains that descend a quadratic cost (Levine and Athans 1970). While they
are unstable the cost is discounted, and the discount is lowered as the modes move left.
"""

from __future__ import annotations

import numpy as np

from tdsl.numeric.system import Reals
from tdsl.tuning.ilmi_scaling import Scaled

_DISCOUNTS = 40
_STEPS = 30
_STABLE = -1e-6


def restart(model: Scaled, p: Reals) -> Reals | None:
    """A Y with which the next pass gives a certificate; None if no stable gains turn up."""
    discount = 2 * max(model.growth(p), 0.05)
    for _ in range(_DISCOUNTS):
        if (growth := model.growth(p)) < _STABLE:
            return _cost_matrix(model, _descended(model, p, 0.0), 0.0)
        if discount - growth < 1e-3 * abs(growth):
            break
        discount = growth + 0.4 * (discount - growth)
        p = _descended(model, p, discount)
    return None


def _cost_matrix(model: Scaled, p: Reals, discount: float) -> Reals:
    from scipy.linalg import solve_continuous_lyapunov

    effort, identity = np.tensordot(p, model.gains, 1) @ model.C, np.eye(len(model.A))
    weight = effort.T @ effort + model.C.T @ model.C + 1e-2 * identity
    return np.asarray(solve_continuous_lyapunov((model.closed(p) - discount * identity).T, -weight))


def _descended(model: Scaled, start: Reals, discount: float) -> Reals:
    from scipy.linalg import solve_continuous_lyapunov
    from scipy.optimize import minimize

    identity = np.eye(len(model.A))
    best = np.inf, start

    def cost(p: Reals) -> tuple[float, Reals]:
        nonlocal best
        if model.growth(p) - discount > 1e-3 * _STABLE:
            return 1e3, np.zeros(len(p))
        P = _cost_matrix(model, p, discount)
        spread = solve_continuous_lyapunov(model.closed(p) - discount * identity, -identity)
        pull = model.B.T @ P + np.tensordot(p, model.gains, 1) @ model.C
        value = float(np.log(abs(np.trace(P))))
        best = (value, p.copy()) if value < best[0] else best
        return value, 2 * np.tensordot(model.gains, pull @ spread @ model.C.T) / np.trace(P)

    bounds = list(zip(model.box.lower, model.box.upper, strict=True))
    minimize(cost, start, jac=True, method="SLSQP", bounds=bounds, options={"maxiter": _STEPS})
    return model.box.clip(best[1])
