"""The supply side of an import: users for the units with costs, and connections to a wider grid."""

from collections import defaultdict
from dataclasses import asdict, dataclass, replace
from math import inf, isfinite

import pandas as pd

from pyomo_sharing.errors import CaseError
from pyomo_sharing.importers.cautions import Notes
from pyomo_sharing.importers.grids.draft import Draft, Generator, Slack
from pyomo_sharing.importers.grids.options import Assumptions
from pyomo_sharing.text import amount, listed, named


@dataclass(frozen=True)
class Connection:
    """A row of the case's grid table."""

    bus: str
    import_price: float
    export_price: float
    import_limit: float
    export_limit: float


def supply_tables(
    draft: Draft, slacks: list[Slack], assumed: Assumptions
) -> tuple[pd.DataFrame, pd.DataFrame | None]:
    """The users that stand for units with costs, and the grid table. `slacks` are those with a tariff."""
    _note_costs(draft)
    _note_tariff(draft, slacks, assumed)
    units = draft.generators + _forced_exchange(slacks, assumed, draft.notes)
    connections = [_with_tariff(slack, assumed) for slack in slacks]
    if any(map(_is_endless, units)):
        if _may_trade_without_end(units, connections):
            units, connections = _endless_as_connections(units, connections, draft)
        else:
            units = _endless_with_limits(units, connections, draft)
    return _users(units), pd.DataFrame(map(asdict, connections)) if connections else None


def _note_costs(draft: Draft) -> None:
    if draft.generators:
        draft.notes.append(
            "Units with costs are users whose elastic demand is minus their output, one for each segment of "
            "a piecewise linear cost. They stay on; their constant, start-up and reactive costs are left out."
        )
    constant = round(sum(unit.constant for unit in draft.generators), 6)  # breakpoints leave rounding noise
    if constant:
        draft.notes.caution(
            f"Constant costs change no power or price and are left out. Add {constant:,.10g} per hour "
            "to the total cost to get the source's."
        )


def _note_tariff(draft: Draft, slacks: list[Slack], assumed: Assumptions) -> None:
    if slacks:
        draft.notes.append(
            f"A wider grid at bus {listed([slack.bus for slack in slacks])} asks {assumed.import_price:g} "
            f"per kWh (import_price) and pays {assumed.export_price:g} (export_price)."
        )
    elif assumed.has_tariff:
        draft.notes.caution("There is no slack bus, so no connection takes the tariff.")


def _with_tariff(slack: Slack, assumed: Assumptions) -> Connection:
    """A connection's range includes 0, so it starts from the exchange that the slack is forced to."""
    limits = slack.most - slack.forced, slack.forced - slack.least
    return Connection(slack.bus, assumed.import_price, assumed.export_price, *limits)


def _forced_exchange(slacks: list[Slack], assumed: Assumptions, notes: Notes) -> list[Generator]:
    units = []
    for slack in slacks:
        if forced := slack.forced:
            price = assumed.import_price if forced > 0 else assumed.export_price
            units.append(Generator(f"grid{slack.bus}", slack.bus, forced, forced, 0.0, price))
            notes.append(
                f"The wider grid must {'supply' if forced > 0 else 'take'} at least {amount(abs(forced))} kW "
                f"at bus {slack.bus}. The user grid{slack.bus} stands for that part."
            )
    return units


def _is_endless(unit: Generator) -> bool:
    """A user with a linear cost needs finite limits, and this unit lacks one."""
    return unit.quadratic == 0 and not (isfinite(unit.least) and isfinite(unit.most))


def _may_trade_without_end(units: list[Generator], connections: list[Connection]) -> bool:
    """Whether one party can supply any amount and another take it, so that the balance bounds neither."""
    sellers = {unit.user.partition(".")[0] for unit in units if unit.most == inf}  # segments are one party
    buyers = {unit.user.partition(".")[0] for unit in units if unit.least == -inf}
    sellers |= {connection.bus for connection in connections if connection.import_limit == inf}
    buyers |= {connection.bus for connection in connections if connection.export_limit == inf}
    return bool(sellers and buyers) and len(sellers | buyers) > 1


def _endless_with_limits(
    units: list[Generator], connections: list[Connection], draft: Draft
) -> list[Generator]:
    """Limits beyond all that the rest of the grid can give or take, so that they never bind."""
    ends = [(unit.least, unit.most) for unit in units]
    ends += [(connection.export_limit, connection.import_limit) for connection in connections]
    limited = sum(max((abs(end) for end in pair if isfinite(end)), default=0) for pair in ends)
    fixed = sum(frame.abs().sum(axis=1).max() for frame in (draft.load, draft.rigid, draft.output))
    # A flexible load may double. The added kW keeps the limit off 0 in a grid that is idle.
    reach = float(3 * (fixed + limited + draft.batteries["power"].sum()) + 1)
    draft.notes.append(
        f"A linear cost needs finite limits, so those of {listed([u.user for u in units if _is_endless(u)])} "
        f"are {amount(reach)} kW, more than the rest of the grid can give or take."
    )
    return [
        replace(unit, least=max(unit.least, -reach), most=min(unit.most, reach))
        if _is_endless(unit)
        else unit
        for unit in units
    ]


def _endless_as_connections(
    units: list[Generator], connections: list[Connection], draft: Draft
) -> tuple[list[Generator], list[Connection]]:
    """Any limit of ours could bind. But a connection has a linear cost and needs no limit."""
    endless: dict[str, list[Generator]] = defaultdict(list)
    for unit in filter(_is_endless, units):
        endless[unit.bus].append(unit)
    draft.notes.append(
        f"With a linear cost and no limit, {listed([u.user for u in units if _is_endless(u)])} became a grid "
        f"connection at that price, at {named('bus', list(endless))}."
    )
    users = [unit for unit in units if not _is_endless(unit)]
    # A bus has one connection, so a tariff there joins in.
    for side in (side for c in connections if c.bus in endless for side in _sides(c)):
        (endless[side.bus] if _is_endless(side) else users).append(side)
    for unit in (unit for group in endless.values() for unit in group):
        if forced := _finite_end(unit):
            users.append(replace(unit, least=forced, most=forced))
    kept = [connection for connection in connections if connection.bus not in endless]
    return users, kept + [_best_offers(group, draft.name) for group in endless.values()]


def _sides(connection: Connection) -> list[Generator]:
    bus = connection.bus
    selling = Generator(f"import{bus}", bus, 0.0, connection.import_limit, 0.0, connection.import_price)
    buying = Generator(f"export{bus}", bus, -connection.export_limit, 0.0, 0.0, connection.export_price)
    return [side for side in (selling, buying) if side.least < side.most]


def _finite_end(unit: Generator) -> float:
    return next(filter(isfinite, (unit.least, unit.most)), 0.0)


def _best_offers(units: list[Generator], name: str) -> Connection:
    """Of the endless units at one bus, only the cheapest seller and the dearest buyer leave their ends."""
    asked = min((unit.linear for unit in units if unit.most == inf), default=None)
    paid = max((unit.linear for unit in units if unit.least == -inf), default=None)
    bus = units[0].bus
    if asked is None:
        assert paid is not None
        return Connection(bus, paid, paid, 0.0, inf)
    if paid is None:
        return Connection(bus, asked, asked, inf, 0.0)
    if paid > asked:
        raise CaseError(
            f"{name}: {listed([unit.user for unit in units])} at bus {bus} could trade with each other at a "
            "profit without end. Give them limits."
        )
    return Connection(bus, asked, paid, inf, inf)


def _users(units: list[Generator]) -> pd.DataFrame:
    if not units:
        return pd.DataFrame()
    table = pd.DataFrame(map(asdict, units)).set_index("user")
    columns = {"elastic_min": "most", "elastic_max": "least", "alpha2": "linear"}
    negated = {column: 0.0 - table[own] for column, own in columns.items()}
    return pd.DataFrame({"bus": table["bus"], "alpha1": table["quadratic"], **negated})
