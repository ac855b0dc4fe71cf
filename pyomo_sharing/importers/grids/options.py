"""What an import assumes where its source is silent. The command line makes its flags from this table."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

from pyomo_sharing.errors import CaseError


@dataclass(frozen=True)
class Option:
    name: str
    default: float | None
    unit: str  # "time" for a time stamp; every other option is a number
    help: str
    least: float = -math.inf
    most: float = math.inf


OPTIONS = (
    Option(
        "flexible_share",
        0.2,
        "share",
        "how far each load may move up or down; 0 by default if the source has generator costs",
        least=0,
        most=1,
    ),
    Option(
        "price_response",
        0.3,
        "%/%",
        "the rise in a load, in percent of its mean, when the price is 1 percent below the import price",
        least=1e-6,
    ),
    Option("import_price", 0.30, "money/kWh", "what the wider grid asks"),
    Option("export_price", 0.08, "money/kWh", "what the wider grid pays"),
    Option("curtailment_cost", 0.01, "money/kWh", "the cost of curtailing, beyond the lost sale", least=0),
    Option("wear_cost", 0.01, "money/kWh", "the cost of each kWh into or out of a battery", least=0),
    Option("start", None, "time", "the first period to take from the profiles, such as 2016-06-06"),
    Option("end", None, "time", "the period before which to stop"),
)


@dataclass(frozen=True)
class Assumptions:
    """The options' values, with defaults filled in."""

    flexible_share: float
    price_response: float
    import_price: float
    export_price: float
    curtailment_cost: float
    wear_cost: float
    start: object
    end: object
    chosen: frozenset[str]  # the options that the caller set

    @property
    def has_tariff(self) -> bool:
        """A tariff that the caller sets replaces the source's own costs at the slack bus."""
        return not self.chosen.isdisjoint({"import_price", "export_price"})


def checked_assumptions(**given: Any) -> Assumptions:
    """`given` has each option's value, or None for its default."""
    chosen = {name: value for name, value in given.items() if value is not None}
    faults = [_fault(option, chosen[option.name]) for option in OPTIONS if option.name in chosen]
    if any(faults):
        raise CaseError(*filter(None, faults))
    defaults: dict[str, Any] = {option.name: option.default for option in OPTIONS}
    assumed = Assumptions(**{**defaults, **chosen}, chosen=frozenset(chosen))
    if assumed.export_price > assumed.import_price:
        raise CaseError(
            f"export_price {assumed.export_price:g} is above import_price {assumed.import_price:g}, which "
            "would pay for buying and selling at once. Set both prices."
        )
    return assumed


def _fault(option: Option, value: Any) -> str | None:
    if option.unit == "time":
        return None  # checked against the profiles
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        return f"{option.name} must be a finite number, not {value!r}."
    if float(value) < option.least:
        return f"{option.name} must be at least {option.least:g}, not {value}."
    if float(value) > option.most:
        return f"{option.name} must be at most {option.most:g}, not {value}. Write 20% as 0.2."
    return None
