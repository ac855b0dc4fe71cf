"""What members pay and gain, in words and tables. A gain is always against the baseline."""

import numpy as np
import pandas as pd

from pyomo_sharing.arrays import Floats
from pyomo_sharing.errors import SharingError
from pyomo_sharing.report.cells import with_decimals
from pyomo_sharing.schemes.result import Result
from pyomo_sharing.settlement import Settlement, settle
from pyomo_sharing.settlement.rules import WITH_INTERNAL_PRICE
from pyomo_sharing.text import amount, counted, listed, named
from pyomo_sharing.tolerances import NOISE

# Beyond these, the baseline would add noticeably to the time of a command that only clears.
_MOST_CHEAP_VALUES, _MOST_CHEAP_BUSES = 20_000, 100  # users times periods; buses


def has_tariff(result: Result) -> bool:
    return bool((result.case.user_connection >= 0).any())


def under_first_rule(rows: pd.DataFrame) -> pd.DataFrame:
    """The first rule's rows of a settlement's `table` or `months`."""
    return rows[rows["rule"] == rows["rule"].iloc[0]]


def gains_by_rule(settlement: Settlement) -> dict[str, Floats]:
    """Each in the order of the case's users."""
    gains = settlement.table["gain"].to_numpy().reshape(len(settlement.rules), -1)
    return dict(zip(settlement.rules, gains, strict=True))


def settled_if_cheap(result: Result) -> Settlement | None:
    case = result.case
    is_small = (
        len(case.user_bus) * len(case.times) <= _MOST_CHEAP_VALUES
        and len(case.topology.buses) <= _MOST_CHEAP_BUSES
    )
    owners = np.concatenate([np.zeros(0, int), *(fleet.owners for fleet in case.fleets)])
    has_slow_homes = case.schema.own_devices or len(np.unique(owners)) < len(owners)
    if not (has_tariff(result) and is_small) or has_slow_homes:
        return None
    try:
        return settle(result, "marginal")
    except SharingError:  # `settle` tells why, and the result stands without it
        return None


def board_findings(result: Result, settlement: Settlement | None) -> dict[str, str]:
    """Sentences by topic. Totals are those of the first rule."""
    summary, money = result.summary, result.case.settings.currency
    if settlement is None:
        payments, shared = summary["grid_cost"] + summary["sharing_fees"], summary["shared_energy"]
        bills = f"Members {_pay(payments, money)} with sharing."
        gains = "For what they would pay without it, and whether anyone loses, run pyomo-sharing settle."
    else:
        rules = settlement.comparison.set_index("rule")
        shared, bills = rules["shared_energy"].iloc[0], _bills(settlement, rules)
        gains = " ".join([_winners_and_losers(settlement, rules), *_remarks_on_the_price(settlement)])
    if (balance := round(summary["operator_balance"], 2)) > 0:
        bills += f" Their payments are net of the operator's balance of {_cash(balance, money)}."
    if failed := summary["failed_periods"]:
        bills += f" That leaves out {counted(failed, 'failed period')}."
    return {
        "Bills": bills,
        "Shared": f"They share {amount(round(shared, 3), digits=4)} kWh.",
        "Gains": gains,
        "Tariff": " ".join(_remarks_on_the_tariff(result)),
    }


def _cash(value: float, money: str) -> str:
    return f"{abs(value):,.2f} {money}"


def _pay(value: float, money: str) -> str:
    return f"{'receive' if round(value, 2) < 0 else 'pay'} {_cash(value, money)}"


def _bills(settlement: Settlement, rules: pd.DataFrame) -> str:
    money, payments = settlement.result.case.settings.currency, rules["payments"].iloc[0]
    gain = rules["gain"].iloc[0]
    alone = under_first_rule(settlement.table)["baseline_payment"].to_numpy()
    text = f"Members {_pay(payments, money)} with sharing"
    if unknown := int(np.isnan(alone).sum()):
        return f"{text}. For {counted(unknown, 'member')} there is no bill without sharing to compare with."
    text += f", and would {_pay(alone.sum(), money)} without."
    together = f"they {'lose' if round(gain, 2) < 0 else 'gain'} {_cash(gain, money)}."
    if abs(alone.sum() - payments - gain) < 0.005:
        return f"{text} Together {together}"
    return f"{text} Counting the change in their consumption, curtailment and use of devices, {together}"


def _winners_and_losers(settlement: Settlement, rules: pd.DataFrame) -> str:
    if rules["gain"].isna().all():
        return ""
    case, first = settlement.result.case, rules.index[0]
    text = f"Under the rule {first}, {rules['winners'].iloc[0]:,} of {counted(len(case.user_ids), 'member')} "
    text += "gains" if rules["winners"].iloc[0] == 1 else "gain"
    if losers := settlement.losers(first):
        worst = _cash(rules["least_gain"].iloc[0], case.settings.currency)
        text += f", and {named('member', losers)} {'lose up to' if losers[1:] else 'loses'} {worst}."
    else:
        text += ", and nobody loses."
    others = rules["losers"].iloc[1:]
    if others.any():
        text += f" Somebody loses under {listed(others.index[others > 0].tolist(), most=len(others))}."
    elif len(others):
        text += f" Nobody loses under {'the other rules' if len(others) > 1 else others.index[0]}."
    return text


def _remarks_on_the_price(settlement: Settlement) -> list[str]:
    """Only where somebody loses under a rule that uses it."""
    if not any(settlement.losers(rule) for rule in WITH_INTERNAL_PRICE if rule in settlement.rules):
        return []
    (too_dear, too_cheap), remarks = settlement._worse_than_the_grid(), []
    if too_dear > NOISE:
        remarks.append(
            f"On {amount(too_dear, digits=4)} kWh the internal price and the sharing fee together are above "
            "the import price; a lower --internal-price helps buyers."
        )
    if too_cheap > NOISE:
        remarks.append(
            f"On {amount(too_cheap, digits=4)} kWh the internal price is below the export price; a higher "
            "--internal-price helps sellers."
        )
    return remarks


def remarks_on_the_rules(settlement: Settlement) -> list[str]:
    """The error of a sampled Shapley value, and the rules that were skipped."""
    remarks = [f"Skipped {rule}: {reason}" for rule, reason in settlement.skipped.items()]
    if error := settlement.comparison["standard_error"].max():
        most = f"{amount(error, digits=2)} {settlement.result.case.settings.currency}"
        remarks.insert(0, f"The Shapley value is sampled, with a standard error of up to {most}.")
    return remarks


def _remarks_on_the_tariff(result: Result) -> list[str]:
    summary, case, remarks = result.summary, result.case, []
    if hours := summary["unshared_hours"]:
        is_always = np.isclose(hours, (summary["periods"] - summary["failed_periods"]) * case.period_hours)
        remarks.append(
            f"{'The' if is_always else f'For {amount(hours)} h the'} sharing fee is above the gap between "
            f"the import and the export price, so nothing is worth sharing{'' if is_always else ' then'}."
        )
    if (energy := _shared_at_a_loss(result)) > NOISE:
        remarks.append(
            f"Sharing loses money on {amount(energy, digits=4)} kWh, which are shared while exports earn "
            "more than imports cost."
        )
    if hours := summary["chosen_direction_hours"]:
        remarks.append(
            f"For {amount(hours)} h of export prices above the import price, a direction was chosen for the "
            "grid connection. The optimum holds for that choice."
        )
    return remarks


def _shared_at_a_loss(result: Result) -> float:
    accounts = result._accounts
    period, connection = np.nonzero(accounts.network.tariff.is_inverted & accounts.solved[:, None])
    is_inverted = np.zeros(accounts.sharing.shared.shape, bool)
    is_inverted[period, result.case.topology.island[accounts.network.grid_bus[connection]]] = True
    return float(accounts.sharing.shared[is_inverted].sum())


def rules_table(settlement: Settlement) -> pd.DataFrame:
    money = settlement.result.case.settings.currency
    headers = {
        "rule": "rule",
        "payments": f"payments ({money})",
        "shared_energy": "shared (kWh)",
        "winners": "winners",
        "losers": "losers",
        "least_gain": f"least gain ({money})",
        "gain_by_leaving": f"gain by leaving ({money})",
    }
    return _shown(settlement.comparison, headers)


def members_table(settlement: Settlement) -> pd.DataFrame:
    """Under the first rule."""
    money = settlement.result.case.settings.currency
    headers = {"payment": "payment", "baseline_payment": "without sharing", "gain": "gain"}
    with_unit = {name: f"{header} ({money})" for name, header in headers.items()}
    return _shown(under_first_rule(settlement.table), {"user": "member"} | with_unit)


def gains_table(settlement: Settlement) -> pd.DataFrame:
    """Each member's gain under each rule."""
    columns = {"member": settlement.result.case.user_ids, **gains_by_rule(settlement)}
    return _shown(pd.DataFrame(columns), {name: name for name in columns})


def months_table(settlement: Settlement) -> pd.DataFrame:
    """Under the first rule."""
    money = settlement.result.case.settings.currency
    headers = {
        "month": "month",
        "shared_energy": "shared (kWh)",
        "payments": f"payments ({money})",
        "baseline_payments": f"without sharing ({money})",
        "gain": f"gain ({money})",
    }
    return _shown(under_first_rule(settlement.months), headers)


def _shown(frame: pd.DataFrame, headers: dict[str, str]) -> pd.DataFrame:
    shown = frame[list(headers)].rename(columns=headers).dropna(axis=1, how="all")
    return with_decimals(shown, {header: 1 if "kWh" in header else 2 for header in shown})
