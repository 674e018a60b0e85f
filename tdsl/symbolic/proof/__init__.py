"""The parts of the prover: exact real algebra, counterexamples and stability criteria."""
