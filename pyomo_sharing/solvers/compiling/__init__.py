"""Compiles a Pyomo instance to sparse matrices, whose parameters can then change cheaply."""
