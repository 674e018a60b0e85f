"""A matrix of transfer functions, with each pole as few times as it needs."""

from __future__ import annotations

from collections.abc import Sequence

from tdsl.numeric import factoring, terms
from tdsl.numeric.column import realise_column, with_samples_as_delay
from tdsl.numeric.factoring import Factored
from tdsl.numeric.network import Network, added


def realise_matrix(forms: Sequence[Sequence[Factored]], sampled: bool) -> Network:
    network = Network(len(forms[0]))
    network.outputs = [{} for _ in forms]
    for j in range(network.inputs):
        for i, row in enumerate(forms):
            if row[j].lead.rational.gain:
                below = factoring.common_denominator([row[j]])
                sums = [factoring.expanded(x, below, sampled) for x in (row[j], Factored(terms.ONE))]
                if sampled:
                    sums = [tuple(map(with_samples_as_delay, sum_)) for sum_ in sums]
                (mix,) = realise_column(network, {j: 1.0}, sums[:1], sums[1], sampled)
                network.outputs[i] = added(network.outputs[i], mix)
    network.remove_wires()
    return network
