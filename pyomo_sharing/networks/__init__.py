"""The network models, by the name that `network` takes. No other package asks which one it has."""

import warnings

from pyomo_sharing.case.arguments import require_case
from pyomo_sharing.case.model import Case
from pyomo_sharing.errors import CaseError
from pyomo_sharing.networks.ac import Ac
from pyomo_sharing.networks.dc import Dc
from pyomo_sharing.networks.lindistflow import LinDistFlow
from pyomo_sharing.networks.model import NetworkModel
from pyomo_sharing.text import did_you_mean

__all__ = ["DC", "NetworkModel", "caveats_of", "linear_model_for", "model_for", "network_model"]

DC = Dc()
_BUILT_IN = {model.name: model for model in (DC, LinDistFlow(), Ac())}


def network_model(network: str | NetworkModel) -> NetworkModel:
    if isinstance(network, NetworkModel):
        return network
    if not isinstance(network, str) or network not in _BUILT_IN:
        hint = did_you_mean(str(network), _BUILT_IN)
        raise CaseError(f'"{network}" is not a network model; use dc, lindistflow or ac.{hint}')
    return _BUILT_IN[network]


def caveats_of(name: str) -> list[str]:
    """On a region, which may have been stored with only its model's name."""
    return [model.caveat for model in _BUILT_IN.values() if model.name == name and model.caveat]


def model_for(case: Case, network: str | NetworkModel, warns: bool = True) -> NetworkModel:
    """Refuses a model that does not fit the case, before any work is handed out."""
    require_case(case)
    model = network_model(network)
    model.require_fit(case.network)
    if warns and model.without_resistance and not case.network.lines["resistance"].any():
        warnings.warn(f"lines.csv: no line has a resistance, so {model.without_resistance}.", stacklevel=3)
    return model


def linear_model_for(case: Case, network: str | NetworkModel, what: str) -> NetworkModel:
    """For a question that only a linear model can answer."""
    model = model_for(case, network)
    if model.linear is not model:
        warnings.warn(
            f"The {what} is linear, so it uses {model.linear.name} in place of {model.name}: no losses, and "
            f"limits on kW. Use check for the verdict of {model.name} on one output.",
            stacklevel=3,
        )
    return model.linear
