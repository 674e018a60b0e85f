"""Delays that cancel out of a loop's characteristic function, as in an exact predictor.

Left in, their rounding error would grow into roots of its own, far to the left.
"""

from __future__ import annotations

import numpy as np

from tdsl.analysis.elements import gains_at
from tdsl.analysis.matrices import log_determinants, solved
from tdsl.analysis.network import Flags, Network, on_axis

_CANCELLED = 1e-12


def without_idle_delays(loop: Network) -> Network | None:
    """None if there are none. The result also has the poles that the loop's windows cancel."""
    if np.count_nonzero(loop.memories) < 2:
        return None
    network = loop.unwindowed()
    points = on_axis(np.outer([0.37, 2.3], network.rates))[:: 1 + network.size // 8]
    points += 0.11 * points.imag
    gains = gains_at(network, points)
    matrices = network.matrices(gains)
    whole = log_determinants(matrices)
    effects = np.abs(np.einsum("kii->ki", solved(matrices, network.varying)) * gains).max(axis=0)

    def are_idle(chosen: Flags) -> bool:
        """Together they must do far less than one of them does alone, not merely little."""
        with np.errstate(all="ignore"):
            change = np.abs(np.expm1(whole - log_determinants(network.matrices(gains * ~chosen))))
        return bool(change.max() < min(_CANCELLED * effects[chosen].max(), 1e-7))

    idle = network.delays > 0
    if not are_idle(idle):
        idle = np.zeros(network.size, dtype=bool)
        delays, counts = np.unique(network.delays[network.delays > 0], return_counts=True)
        for delay in delays[counts > 1]:
            if are_idle(more := idle | (network.delays == delay)):
                idle = more
    return network.restricted(np.flatnonzero(~idle)) if idle.any() else None
