"""The description of a table, which validation, files and the manual follow."""

from dataclasses import dataclass
from math import inf


@dataclass(frozen=True)
class Column:
    name: str
    unit: str  # "text" for ids and names
    blank: float | str | None  # what a blank or absent cell stands for; None where a value is required
    least: float = -inf
    may_be_infinite: bool = False

    @property
    def is_text(self) -> bool:
        return self.unit == "text"


@dataclass(frozen=True)
class Table:
    """A table of a case. Its first column holds the ids of its rows."""

    name: str
    columns: tuple[Column, ...]

    @property
    def file(self) -> str:
        return f"{self.name}.csv"

    @property
    def key(self) -> str:
        return self.columns[0].name

    @property
    def column_names(self) -> list[str]:
        return [column.name for column in self.columns]

    def __getitem__(self, name: str) -> Column:
        return self.columns[self.column_names.index(name)]
