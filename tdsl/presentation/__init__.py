"""Text, drawings, plots and reports."""
