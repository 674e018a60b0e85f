"""The loops in the other tools. Each tool is imported only here, and only if it is installed."""

import warnings
from contextlib import chdir
from tempfile import TemporaryDirectory

import numpy as np

PADE_ORDER = 10
_JITCDDE_TOLERANCE = 1e-9


def jitcdde_runner(loop):
    """Compiles the loop with `K` as a control parameter, and gives the function from K to `y`."""
    import symengine
    from jitcdde import jitcdde, t, y

    K = symengine.Symbol("K")
    matrices, forcing = loop.equations()
    rates = [symengine.Float(level) for level in forcing]
    for delay, A in matrices.items():
        for row, state in np.argwhere(A).tolist():
            rates[row] += A[row, state] * (y(state, t - delay) if delay else y(state))
    lag = -y(0) / loop.lags[0].tau
    rates[0] = lag + K / loop.gain * (rates[0] - lag)
    solver = jitcdde(rates, control_pars=[K], max_delay=max(matrices), verbose=False)
    with TemporaryDirectory() as empty, chdir(empty):  # or setuptools reads our pyproject.toml
        solver.compile_C(simplify=False, verbose=False)
    # It would warn at each output point that lies inside a step already taken.
    warnings.filterwarnings("ignore", "The target time is smaller")

    # The outputs are delayed states, so it is asked for the states at those earlier times.
    shifted = np.array([loop.times - delay for *_, delay in loop.outputs()]).clip(0).round(9)
    times, places = np.unique(shifted, return_inverse=True)
    times, places = times.tolist(), places.reshape(shifted.shape)

    def run(gain):
        solver.purge_past()
        solver.constant_past(np.zeros(len(rates)))
        solver.set_integration_parameters(
            atol=_JITCDDE_TOLERANCE, rtol=_JITCDDE_TOLERANCE, max_step=loop.horizon
        )
        solver.set_parameters(gain)
        solver.adjust_diff(1e-10)
        states = np.array([solver.integrate(time) for time in times])
        response = np.zeros((len(loop.times), len(loop.controllers)))
        for (output, state, _), rows in zip(loop.outputs(), places, strict=True):
            response[:, output] += states[rows, state]
        return response

    return run


def pade_response(loop, gain):
    """python-control's step response, with a Pade approximation for each delay."""
    import control

    size, parts = len(loop.controllers), []
    sensed = np.zeros((2 * size, sum(len(lag.reads) for lag in loop.lags)))
    driven = np.zeros((sensed.shape[1], size))
    for state, lag in enumerate(loop.lags):
        for output, sign, delay in lag.reads:
            sensed[output, len(parts)], sensed[size + output, len(parts)] = sign, lag.is_plant
            driven[len(parts), lag.control] = 1
            part = control.tf([lag.gain if state else gain], [lag.tau, 1])
            parts.append(control.ss(part * control.tf(*control.pade(delay, PADE_ORDER))))
    pis = (control.ss(0, 1, Kc / Ti, Kc) for Kc, Ti in loop.controllers)
    forward = sensed * control.append(*parts) * driven * control.append(*pis)
    closed = control.feedback(forward, np.eye(size, 2 * size))
    return control.step_response(closed, loop.times, input=0, squeeze=False).outputs[size:, 0].T


def half_plane_roots(loop, edge):
    """tdcpy's roots to the right of `edge`: of a pair the upper one, and the rightmost first."""
    import tdcpy

    matrices, _ = loop.equations()
    system = tdcpy.RDDE(A=np.stack(list(matrices.values()), axis=2), hA=np.array(list(matrices)))
    roots, _ = tdcpy.roots(system, r=edge)
    return sorted(roots[roots.imag > -1e-9], key=lambda root: -root.real)
