"""The kinds of array that pass between modules."""

from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
Complexes = NDArray[np.complexfloating[Any, Any]]


def compact(array: Floats) -> Floats:
    """Its first row alone, if it only repeats that."""
    return array[:1] if array.strides[0] == 0 else array


def rows_of(array: Floats, rows: Ints) -> Floats:
    """`array[rows]`, which takes no memory for what is only repeated along an axis."""
    shape = (len(rows), array.shape[1])
    if array.strides[0] == 0:
        return np.broadcast_to(array[:1], shape)
    return np.broadcast_to(array[rows, :1], shape) if array.strides[1] == 0 else array[rows]


def columns_of(array: Floats, columns: Ints | slice) -> Floats:
    """`array[:, columns]`, likewise."""
    if isinstance(columns, slice):
        return array[:, columns]
    if 0 in array.strides:
        return rows_of(array.T, columns).T
    return np.take(array, columns, axis=1)


def adder(group: Ints, groups: int) -> sparse.csc_matrix:
    """The matrix that adds up items by their group."""
    return sparse.csc_matrix((np.ones(len(group)), group, np.arange(len(group) + 1)), (groups, len(group)))


def summed_by(group: Ints, values: Floats, groups: int) -> Floats:
    """Periods x items to periods x groups."""
    if groups == 1:
        return values.sum(axis=1, keepdims=True)
    items = np.arange(len(group))
    return values @ sparse.csr_array((np.ones(len(group)), (items, group)), shape=(len(group), groups))


@dataclass(frozen=True, eq=False)
class ByPeriod:
    """Arrays that are indexed and assigned together, along the periods."""

    def _arrays(self) -> list[Floats]:
        return [getattr(self, f.name) for f in fields(self)]

    def __getitem__(self, periods: Ints | Mask | slice) -> Self:
        return type(self)(*(array[periods] for array in self._arrays()))

    def among(self, periods: Mask) -> Self:
        """`self[periods]`, but no copy if that is all of them."""
        return self if periods.all() else self[periods]

    def __setitem__(self, periods: Ints | Mask | slice | int, other: Self) -> None:
        for array, values in zip(self._arrays(), other._arrays(), strict=True):
            array[periods] = values
