"""Benchmarks: each target is a ratio of two measurements in one run, whose answers must agree."""
