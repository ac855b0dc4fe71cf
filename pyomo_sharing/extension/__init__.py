"""Constraints that a caller adds by `extend=`: read from Pyomo, joined to a program, and priced."""
