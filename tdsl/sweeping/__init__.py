"""Running a model over many parameter values."""
