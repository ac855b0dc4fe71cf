"""The solvers themselves. Each takes a Program, and gives a point and its duals."""
