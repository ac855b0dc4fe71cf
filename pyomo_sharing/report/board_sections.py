"""The report's sections on a settlement: the rules, the members, and a long series."""

from collections.abc import Mapping

import pandas as pd
from matplotlib.figure import Figure

from pyomo_sharing.report import gains
from pyomo_sharing.report.page import MOST_ROWS, Section, caption, those
from pyomo_sharing.report.rule_words import rule_words
from pyomo_sharing.settlement import Settlement
from pyomo_sharing.text import amount


def board_sections(settlement: Settlement, drawn: Mapping[str, Figure]) -> list[Section]:
    sections = [_members(settlement, drawn), _rules(settlement, drawn)]
    if over_time := those(drawn, "months", "hours"):
        table = {f"By month, under {settlement.rules[0]}": gains.months_table(settlement)}
        note = "Hours are on the local clock. A grey cell was skipped by the clock, or has no result."
        sections.append(
            Section("Over time", [note] * ("hours" in drawn), over_time, table if "months" in drawn else {})
        )
    return sections


def _members(settlement: Settlement, drawn: Mapping[str, Figure]) -> Section:
    text = (
        "Without sharing, the same members use the same devices on the same network, and each trades only "
        "with the grid. A member's gain is what it pays less than that, plus what the change in its "
        "consumption, curtailment and use of devices is worth to it. A negative payment is income. "
        "The members' statements are rounded so that they add up, and can differ from this by a cent or two."
    )
    if hours := settlement.summary["baseline_moved_hours"]:
        text += (
            f" For {amount(hours)} h their own plans would break a limit of the network, and are moved to "
            "the nearest that do not."
        )
    rows = gains.members_table(settlement)
    title = caption(f"Bills under {settlement.rules[0]}", rows, "who gain least and most")
    return Section("Members", [text], those(drawn, "bills"), {title: _extremes(settlement, rows)})


def _rules(settlement: Settlement, drawn: Mapping[str, Figure]) -> Section:
    comparison, money = settlement.comparison, settlement.result.case.settings.currency
    texts = ["The rules divide the bill in different ways. Power flows are the same under all of them."]
    if comparison["gain_by_leaving"].notna().any():
        texts[0] += " The gain by leaving is the most that a group would save as a community of its own."
    texts += gains.remarks_on_the_rules(settlement)
    tables = {"The rules side by side": gains.rules_table(settlement)}
    if "rules" in drawn:
        rows = gains.gains_table(settlement)
        title = caption(
            f"Gain by rule ({money})", rows, f"who gain least and most under {settlement.rules[0]}"
        )
        tables[title] = _extremes(settlement, rows)
    return Section("Sharing rules", texts, those(drawn, "rules"), tables, terms=rule_words(settlement))


def _extremes(settlement: Settlement, rows: pd.DataFrame) -> pd.DataFrame:
    if len(rows) <= MOST_ROWS:
        return rows
    order = gains.under_first_rule(settlement.table)["gain"].to_numpy().argsort(stable=True)
    return rows.iloc[[*order[: MOST_ROWS // 2], *order[-MOST_ROWS // 2 :]]]
