"""What users' choices cost them, and what they would choose at given prices."""

from collections.abc import Callable, Mapping

import pyomo.environ as pyo

from pyomo_sharing.arrays import Floats
from pyomo_sharing.case import Case
from pyomo_sharing.formulation.alone import alone_instance
from pyomo_sharing.responses.demand import Devices
from pyomo_sharing.responses.horizon_model import HorizonModel
from pyomo_sharing.results.outcome import Choices
from pyomo_sharing.solvers.gateway import Solver


def own_cost(case: Case, devices: Devices, choices: Choices) -> Floats:
    """Disutility, curtailment and wear in money, as periods x users."""
    cost = devices.cost(choices.elastic, choices.curtailed)
    cost[:, case.battery_users] += case.batteries["wear_cost"].to_numpy() * (
        choices.charge + choices.discharge
    )
    return cost * case.period_hours


def choices_alone(case: Case, devices: Devices, import_price: Floats, export_price: Floats) -> Choices:
    """The best choices of users that trade only with the grid, at prices by period and user."""
    return _with_batteries(
        case,
        devices,
        devices.go_alone(import_price, export_price),
        lambda horizon: alone_instance(horizon, case.battery_users),
        {"import_price": import_price, "export_price": export_price},
    )


def _with_batteries(
    case: Case,
    devices: Devices,
    closed_form: tuple[Floats, Floats],
    build: Callable[[Case], pyo.ConcreteModel],
    prices: Mapping[str, Floats],
) -> Choices:
    """The closed-form choices, with those of the users that have a battery taken from their model."""
    owners, (elastic, curtailed) = case.battery_users, closed_form
    choices = Choices.with_idle_batteries(
        devices.net_demand(elastic, curtailed), elastic, curtailed, len(owners)
    )
    if len(owners):
        model = HorizonModel(build, owners, Solver(accuracy=1e-8))
        for periods in case.horizons():
            solution = model.solve(
                case.during(periods), {name: p[periods, owners] for name, p in prices.items()}
            )
            choices[periods].put_owners(owners, model.choices(solution))
    return choices
