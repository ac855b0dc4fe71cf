"""Proves that a user's objective is convex, or finds where it is not."""
