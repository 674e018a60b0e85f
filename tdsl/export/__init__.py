"""Controllers as C, and blocks for other libraries."""
