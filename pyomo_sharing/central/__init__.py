"""Centralized dispatch."""

from pyomo_sharing.central.dispatching import dispatch

__all__ = ["dispatch"]
