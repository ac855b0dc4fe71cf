"""What all Pyomo blocks share: parameters by period, and data in the form that `create_instance` takes."""

from collections.abc import Sequence
from itertools import product
from typing import Any

import pyomo.environ as pyo

from pyomo_sharing.arrays import Floats
from pyomo_sharing.locks import PYOMO_LOCK

Relation = Any  # a Pyomo relational expression, or Constraint.Skip
Data = dict[str, Any]  # members of each Set and values of each Param, by the component's name


def by_id(ids: Sequence[Any], values: Any) -> dict[Any, Any]:
    return dict(zip(ids, values.tolist(), strict=True))


def by_period(ids: Sequence[Any], values: Floats) -> dict[Any, float]:
    """Periods x ids as `{(id, period): value}`."""
    return by_id(list(product(ids, range(len(values)))), values.T.ravel())


def series(*index: pyo.Set) -> pyo.Param:
    """A parameter that may change between solves."""
    return pyo.Param(*index, mutable=True, within=pyo.Reals)


def instantiate(model: pyo.AbstractModel, data: Data) -> pyo.ConcreteModel:
    """An instance with a `dual` suffix for the solver to fill."""
    indexed = {name: value if isinstance(value, dict) else {None: value} for name, value in data.items()}
    with PYOMO_LOCK:
        instance = model.create_instance({None: indexed})
    instance.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return instance
