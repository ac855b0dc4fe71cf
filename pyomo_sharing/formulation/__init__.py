"""The paper's three problems as Pyomo models, from the users', the network's and the tariff's blocks."""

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
