"""Draws a result on Matplotlib axes, for `result.plot` and for the report."""
