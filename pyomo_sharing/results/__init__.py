"""The accounts and indicators of an outcome. Nothing here solves anything."""
