"""The paper's problems as Pyomo AbstractModels, built from blocks that they share."""

from pyomo_sharing.formulation.models import (
    centralized_instance,
    centralized_model,
    operator_instance,
    operator_model,
    user_instance,
    user_model,
)

__all__ = [
    "centralized_instance",
    "centralized_model",
    "operator_instance",
    "operator_model",
    "user_instance",
    "user_model",
]
