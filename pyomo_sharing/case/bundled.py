"""Finds the cases that ship with the package."""

from importlib.util import find_spec
from pathlib import Path


def bundled_cases() -> dict[str, Path]:
    """Each bundled case's folder, by name."""
    installed = find_spec("pyomo_sharing.case_data")
    # A checkout that is merely on the path has the folder beside the package.
    root = (
        Path(installed.origin).parent
        if installed and installed.origin
        else Path(__file__).parents[2] / "case_data"
    )
    return {users.parent.name: users.parent for users in sorted(root.glob("*/users.csv"))}
