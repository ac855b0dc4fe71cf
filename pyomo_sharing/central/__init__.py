"""Centralized dispatch."""

from pyomo_sharing.central.scheme import Dispatch

__all__ = ["Dispatch"]
