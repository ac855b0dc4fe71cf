"""`solve`, for a Pyomo instance that a user has built or changed."""
