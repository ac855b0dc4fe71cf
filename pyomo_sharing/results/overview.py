"""A result at a glance, as a notebook shows it."""

from collections.abc import Mapping
from html import escape
from typing import Any

import pandas as pd

from pyomo_sharing.text import amount, counted, named
from pyomo_sharing.tolerances import NOISE


def is_binding(flows: pd.DataFrame, prices: pd.DataFrame) -> pd.Series:
    """For each row of a result's flows, whether the line's limit has a shadow price."""
    return flows["shadow_price"] > NOISE * prices["price"].abs().max()


def overview(summary: Mapping[str, Any], prices: pd.DataFrame, flows: pd.DataFrame) -> dict[str, str]:
    """Short phrases by topic. Those that do not apply are left out."""
    money, certificate, failed = summary["currency"], summary["certificate"], summary["failed_periods"]
    size = f"{counted(summary['users'], 'user')}, {counted(summary['periods'], 'period')}"
    outcome = summary["status"].replace("_", " ")
    if "rounds" in summary:
        outcome += f" after {counted(summary['rounds'], 'round')}"
    ends = dict.fromkeys(amount(price) for price in prices["price"].agg(["min", "max"]))
    congested = flows.loc[is_binding(flows, prices), "line"].unique().tolist()
    rent = summary["congestion_rent"] * (summary["congestion_hours"] > 0)
    energies = {what: summary[f"{what}_energy"] for what in ("shared", "imported", "exported", "curtailed")}
    topics = {
        "Case": f"{size}, network {summary['network']}",
        "Market" if "rounds" in summary else "Dispatch": outcome,
        "Failed": f"{counted(failed, 'period')}; see .failures" if failed else "",
        "KKT check": "; ".join(certificate["faults"]) or "holds" + " locally" * certificate["is_local"],
        "Total cost": f"{amount(summary['total_cost'])} {money}",
        "Prices": f"{' to '.join(ends)} {money}/kWh",
        "Congested": named("line", congested) if congested else "",
        "Rent of all limits": f"{amount(rent)} {money}" if rent else "",
        "Energy": ", ".join(f"{amount(kwh)} kWh {what}" for what, kwh in energies.items() if kwh > NOISE),
    }
    return {topic: text for topic, text in topics.items() if text}


def as_html(title: str, topics: Mapping[str, str]) -> str:
    left = ' style="text-align: left"'
    rows = (
        f"<tr><th{left}>{escape(topic)}</th><td{left}>{escape(text)}</td></tr>"
        for topic, text in topics.items()
    )
    return f"<p><strong>{escape(title)}</strong></p><table>{''.join(rows)}</table>"
