"""A convex set of outputs, by its inequalities and by its corners."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pyomo_sharing.arrays import Floats
from pyomo_sharing.errors import CaseError
from pyomo_sharing.text import counted, listed

_ON_A_FACET = 1e-9  # relative; a vertex is inside although its last digit may not be
_CHUNK = 4_000_000  # products held at once


@dataclass(frozen=True, eq=False, repr=False)
class Polytope:
    """The outputs w with `A w <= b`, in kW at the buses `axes`.

    Each is a mix of the `vertices` plus any multiple of the `rays`, which only an unbounded set has.
    """

    axes: tuple[str, ...]
    A: Floats
    b: Floats
    vertices: pd.DataFrame
    rays: pd.DataFrame

    def __post_init__(self) -> None:
        self.A.flags.writeable = self.b.flags.writeable = False

    def __repr__(self) -> str:
        return f"<Polytope on buses {listed(self.axes)}: {counted(len(self.b), 'inequality')}>"

    def contains(self, outputs: Any) -> Any:
        """Test whether outputs lie inside. One on the boundary does, and one with a NaN does not.

        Parameters
        ----------
        outputs : array_like, mapping, pandas.Series or pandas.DataFrame
            One output or many, in kW. The last dimension of an array follows `axes`. A mapping, a series or
            a frame names the axes by bus.

        Returns
        -------
        bool or numpy.ndarray
            A bool for one output, and an array of them for many.

        Raises
        ------
        CaseError
            If an output does not have one number for each axis.
        """
        points = self._points(outputs)
        reach = np.abs(self.vertices.to_numpy()).max(axis=0, initial=0)
        bound = self.b + _ON_A_FACET * (np.abs(self.A) @ reach + np.abs(self.b))
        flat = points.reshape(-1, len(self.axes))
        parts = np.array_split(flat, 1 + len(flat) * len(bound) // _CHUNK)
        with np.errstate(invalid="ignore"):  # NaN is outside
            inside = np.concatenate([(part @ self.A.T <= bound).all(axis=1) for part in parts])
        return bool(inside[0]) if points.ndim == 1 else inside.reshape(points.shape[:-1])

    def _points(self, outputs: Any) -> Floats:
        wanted = f"An output needs one number of kW for each of the buses {listed(self.axes, most=8)}"
        try:
            if isinstance(outputs, Mapping | pd.Series | pd.DataFrame):
                by_bus = {str(bus): values for bus, values in outputs.items()}
                outputs = np.stack(np.broadcast_arrays(*(by_bus[bus] for bus in self.axes)), axis=-1)
            points = np.atleast_1d(np.asarray(outputs, float))
        except KeyError as missing:
            raise CaseError(f"{wanted}, but bus {missing.args[0]} is missing.") from None
        except (TypeError, ValueError) as error:
            raise CaseError(f"{wanted}: {error}.") from None
        if points.shape[-1] != len(self.axes):
            raise CaseError(f"{wanted}, but it has {points.shape[-1]}.")
        return points


def polytope(axes: tuple[str, ...], A: Any, b: Any, vertices: Any, rays: Any) -> Polytope:
    """From plain arrays or lists, any of which may be empty."""
    buses = pd.Index(axes, dtype=object, name="bus")
    A, vertices, rays = (np.array(rows, float).reshape(len(rows), len(axes)) for rows in (A, vertices, rays))
    frames = (pd.DataFrame(rows, columns=buses) for rows in (vertices, rays))
    return Polytope(axes, A, np.array(b, float).reshape(len(A)), *frames)
