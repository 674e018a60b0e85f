"""From a syntax tree to values and a block diagram."""
