"""What a file leaves open, with the flags that would most likely settle it."""

from collections.abc import Sequence

from pyomo_sharing.errors import CaseError

Flag = tuple[str, str]  # a keyword of `import_meters`, and one value of it


class DoubtError(CaseError):
    """About a table's columns. Without `flags`, the way out is to name those to read."""

    def __init__(self, file: str, cause: str, flags: Sequence[Flag] = (), meaning: str = "") -> None:
        super().__init__(f"{file}: {cause}")
        self.cause, self.flags, self.meaning = cause, list(flags), meaning


class Question(str):
    """A problem of a CaseError that ends in a proposal, from which the command line makes a command."""

    arguments: Sequence[str] = ()
