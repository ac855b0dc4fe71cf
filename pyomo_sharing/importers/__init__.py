"""Other tools' grids, and meter exports, as cases."""
