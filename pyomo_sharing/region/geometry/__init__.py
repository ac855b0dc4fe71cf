"""Polyhedra: their vertices, facets and volume. Nothing here knows of power."""
