"""A community's meter exports and price files as a case."""

from pyomo_sharing.importers.meters.importing import import_meters

__all__ = ["import_meters"]
