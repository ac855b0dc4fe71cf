"""A result's answers in words, for the terminal and for the top of the report."""

import numpy as np
import pandas as pd

from pyomo_sharing.case import Case
from pyomo_sharing.engine.certificate.kkt_check import LOCAL
from pyomo_sharing.engine.ties import may_tie
from pyomo_sharing.pricing.uniqueness import in_words
from pyomo_sharing.report.gains import board_findings, has_tariff
from pyomo_sharing.results.overview import is_binding
from pyomo_sharing.schemes.result import MarketResult, Result
from pyomo_sharing.settlement import Settlement
from pyomo_sharing.text import amount, counted, listed, named
from pyomo_sharing.tolerances import NOISE


def case_size(case: Case) -> str:
    sizes = [
        (len(case.user_bus), "user"),
        (len(case.topology.buses), "bus"),
        (len(case.table("lines")), "line"),
    ]
    parts = [counted(*size) for size in sizes if size[0]]
    rows = [(fleet.device, len(case.table(fleet.device.name))) for fleet in case.fleets]
    parts += [f"{count:,} {device.row_noun(count)}" for device, count in rows]
    if len(references := case.topology.buses[case.topology.references]) > 1:  # often a misspelt bus
        parts.append(f"{len(references):,} separate islands (at buses {listed(references.tolist())})")
    if len(case.times) > 1:
        length = f"{case.period_hours:g} h" if case.period_hours >= 1 else f"{60 * case.period_hours:g} min"
        parts.append(f"{len(case.times):,} periods of {length}")
    return ", ".join(parts)


def findings(result: Result, settlement: Settlement | None = None) -> dict[str, str]:
    """Sentences by topic, the most important first: with a tariff the bills, and else the outcome."""
    if result.status == "not_converged" and len(result.failures) == len(result.case.times):
        return {"Outcome": _outcome(result)}  # the last round's costs and prices mean nothing
    limits = _limits(result) + _unused_voltage_limits(result)
    topics = {"Outcome": _outcome(result), "Cost": _cost(result), "Limits": limits, "Energy": _energy(result)}
    if has_tariff(result):
        topics = board_findings(result, settlement) | {
            topic: topics[topic] for topic in ("Energy", "Limits", "Outcome", "Cost")
        }
    else:
        topics["Gains"] = _gains(result)
    return {topic: text for topic, text in topics.items() if text}


def congested_lines(result: Result) -> pd.DataFrame:
    """The lines with a shadow price, the one that earns the most rent first. Headers carry units."""
    flows, money, hours = result.flows, result.case.settings.currency, result.case.period_hours
    full = flows[is_binding(flows, result.prices)]
    lines = full.groupby("line", sort=False)
    table = pd.DataFrame(
        {
            f"limit ({result._model.line_unit})": lines["limit"].first(),
            "hours full": lines.size() * hours,
            f"mean shadow price ({money}/kWh)": lines["shadow_price"].mean(),
            f"rent ({money})": lines["shadow_price"].sum() * lines["limit"].first() * hours,
        }
    ).sort_values(f"rent ({money})", ascending=False)
    if "current" in flows:  # nobody pays for the part of a limit that reactive power takes
        table = table.drop(columns=f"rent ({money})")
    if len(result.case.times) == 1:
        table = table.drop(columns="hours full").rename(columns=lambda name: name.removeprefix("mean "))
    return table.rename_axis("full line").reset_index()


def _outcome(result: Result) -> str:
    failed = len(result.failures)
    missing = f" {failed:,} of {counted(len(result.case.times), 'period')} failed." if failed else ""
    if not isinstance(result, MarketResult):
        local = f" {LOCAL}" * (not result._model.is_convex)
        return f"Dispatched centrally by {result.solver}.{local}{missing}{_ties(result)}"
    is_series = len(result.case.times) > 1
    rounds = f"{'at most ' if is_series else ''}{counted(result.rounds, 'round')} of {listed(result._rules)}"
    verb = (
        "did not clear" if failed == len(result.case.times) else "cleared in part," if failed else "cleared"
    )
    text = f"The market {verb} in {rounds}."
    if result.algorithm == "best-response":
        a, threshold = amount(result.sensitivity, digits=4), amount(result.c1_threshold, digits=4)
        need = f"a > {threshold}" if np.isfinite(result.c1_threshold) else "strictly convex users"
        holds = "holds" if result.sensitivity > result.c1_threshold else "does not hold"
        text += f" Condition C1 {holds}: a = {a}, and it needs {need}."
    return f"{text}{missing if is_series else ''}\n{_exactness(result)}{_ties(result)}"


def _ties(result: Result) -> str:
    """With a leading space. It is empty where there is only one cheapest plan anyway."""
    if uneven := result.summary["uneven_periods"]:
        return f" In {counted(uneven, 'period')} no even plan was found, so plans may differ by solver."
    if not may_tie(result.case):
        return ""
    if result.ties == "any":
        return " Ties were not broken, so other plans and bills may be just as cheap."
    return f" Of equally cheap plans, this is the most even{' nearby' * (not result._model.is_convex)}."


def _exactness(result: MarketResult) -> str:
    certificate, money = result.certificate, result.case.settings.currency
    if certificate.holds or len(result.failures) == len(result.case.times):
        return str(certificate)
    return (
        f"Approximate, at your tolerance of {result.tolerance:.3g} kW: the market balances to "
        f"{certificate.imbalance:.2g} kW, limits hold to {certificate.limit_excess:.2g} kW, prices fit "
        f"the network to {certificate.price_error:.2g} {money}/kWh, and no user could save more than "
        f"{certificate.deviation_gain:.2g} {money}."
    )


def _cost(result: Result) -> str:
    money, prices = result.case.settings.currency, result.prices["price"]
    low, high = amount(prices.min(), digits=4), amount(prices.max(), digits=4)
    span = f"The price is {low}" if low == high else f"Prices run from {low} to {high}"
    worth = ", counting the value of consumption as negative" if result.total_cost < 0 else ""
    return (
        f"Total cost {amount(result.total_cost, digits=6)} {money}{worth}. "
        f"{span} {money}/kWh{_of_sellers(result)}.{_open_prices(result)}"
    )


def _of_sellers(result: Result) -> str:
    if not (fee := result.case.rates.fee[result._accounts.solved]).any():
        return ""
    size = f"{'up to ' * bool(np.ptp(fee))}{amount(fee.max(), digits=4)}"
    return f" for sellers, and buyers pay a sharing fee of {size} on top"


def _open_prices(result: Result) -> str:
    """With a leading space."""
    if example := result.summary["price_range"]:
        return f" {in_words(example, result.case.settings.currency)} The command explain gives each range."
    return " Some may not be unique; the command explain can tell." * (
        result.unique_prices is None and not result._participants
    )


def _limits(result: Result) -> str:
    summary, lines = result.summary, congested_lines(result)["full line"].tolist()
    causes = [f"{named('line', lines)} {'are' if lines[1:] else 'is'} full"] if lines else []
    prices = result.prices
    if "voltage" in prices and prices["voltage"].abs().max() > NOISE * prices["price"].abs().max():
        of_limits = np.abs(result._accounts.state.voltage_price[result._accounts.solved]).max(axis=0)
        buses = result.case.topology.buses[of_limits > NOISE * of_limits.max()].tolist()
        causes.append(f"voltage limits bind at {named('bus', buses)}")
    causes += _full_connections(result)
    if not causes:
        return "No limit of the network binds."
    text = _sentence(listed(causes) + " at times" * (summary["periods"] > 1))
    if summary["periods"] > 1 and summary["congestion_hours"]:
        differ = "That sets prices apart" if "losses" in prices else "Prices differ between buses"
        text += f" {differ} for {amount(summary['congestion_hours'])} h."
    return f"{text} Congestion rent {amount(result.congestion_rent)} {summary['currency']}."


def _unused_voltage_limits(result: Result) -> str:
    is_unused = (
        "voltage" not in result._model.quantities
        and result.case.topology.is_radial
        and result.case.network.is_guarded.any()
    )
    return " Voltage limits count only under lindistflow and ac." if is_unused else ""


def _sentence(words: str) -> str:
    return f"{words[0].upper()}{words[1:]}."


def _full_connections(result: Result) -> list[str]:
    """An idle connection is at a limit of 0 too, so that one counts only where it moves the price."""
    accounts, causes = result._accounts, []
    tariff, state, buses = accounts.network.tariff, accounts.state, accounts.network.grid_bus
    price, solved = state.price[:, buses], accounts.solved[:, None]
    noise = 10 * NOISE * np.abs([tariff.import_price, tariff.export_price]).max(initial=0)
    sides = {
        "import": (state.imported, tariff.import_limit, price - tariff.import_price + tariff.fee),
        "export": (-state.imported, tariff.export_limit, tariff.export_price - price),
    }
    for side, (power, limit, worth) in sides.items():
        binds = solved & np.where(limit > 0, power >= (1 - NOISE) * limit, (power > -NOISE) & (worth > noise))
        if binds.any():
            where = named("bus", result.case.topology.buses[buses[binds.any(axis=0)]].tolist())
            size = f" of {amount(limit[binds][0])} kW" if np.ptp(limit[binds]) == 0 else ""
            causes.append(f"the grid connection's {side} limit{size} binds at {where}")
    return causes


def _energy(result: Result) -> str:
    summary, parts = result.summary, []
    if len(result.grid) or summary["curtailed_energy"] > NOISE:
        shares = [
            (name, summary[name.replace("-", "_")]) for name in ("self-consumption", "self-sufficiency")
        ]
        parts += [f"{name} {share:.0%}" for name, share in shares if share is not None]
        parts += [
            f"{amount(summary[f'{name}_energy'], digits=4)} kWh {name}"
            for name in ("imported", "exported", "curtailed")
        ]
    if "lost_energy" in summary:
        parts.append(f"{amount(summary['lost_energy'], digits=4)} kWh lost in the lines")
    text = _sentence(", ".join(parts)) if parts else ""
    if "loss_rent" in summary:
        rent = f"{amount(summary['loss_rent'])} {summary['currency']}"
        text += f" Loss rent {rent}, since prices charge the marginal losses."
    remarks = [fleet.device.remark(summary) for fleet in result.case.fleets]
    return " ".join(filter(None, [text, *remarks]))


def _gains(result: Result) -> str:
    """Without a tariff, where going alone means balancing alone."""
    bills, money = result.bills, result.case.settings.currency
    gain, noise = bills["gain"], 10 * NOISE * bills[["payment", "disutility"]].abs().max(axis=None)
    known, text = gain.notna(), ""
    if known.any():
        gainers, losers = (gain > noise).sum(), (gain < -noise).sum()
        total = amount(abs(gain.sum()), digits=4)
        text = (
            f"Against going alone, {gainers:,} of {counted(known.sum(), 'user')} gain and {losers:,} lose; "
            f"together they {'gain' if gain.sum() >= -noise else 'lose'} {total} {money}."
        )
        if gainers and known.sum() > 1:
            text += (
                f" User {bills['user'][gain.idxmax()]} gains most, {amount(gain.max(), digits=4)} {money}."
            )
        if losers and result.congestion_rent > noise:
            text += " The operator keeps the rent, which settle pays back."
    if not known.all():
        text += f" Without sharing, {counted((~known).sum(), 'user')} could not balance at all."
    return text.strip()
