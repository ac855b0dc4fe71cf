"""Each member's fixed share of the community's sales, for the rule static-key."""

from collections.abc import Mapping
from math import nan
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from pyomo_sharing.arrays import Floats
from pyomo_sharing.case import Case
from pyomo_sharing.case.checks import report_unknown
from pyomo_sharing.case.schema import MAX_USERS
from pyomo_sharing.errors import CaseError
from pyomo_sharing.files.csv_reader import CsvFile, read_table
from pyomo_sharing.files.tables.cleaning import clean_table
from pyomo_sharing.files.tables.columns import Column, Table
from pyomo_sharing.files.tables.problems import Problems

Keys: TypeAlias = Mapping[str, float] | pd.Series | str | Path
_TABLE = Table(
    "keys",
    (Column("user", "text"), Column("key", "share", nan, least=0), Column("share", "share", nan, least=0)),
)
_TYPED_EXCESS = 1e-3  # by which typed shares, such as three of 0.3334, may exceed the whole


def checked_keys(keys: Keys, case: Case) -> Floats:
    """By user of the case, with 0 for one that is left out."""
    problems = Problems()
    table = clean_table(_as_frame(keys, problems), _TABLE, problems)
    problems.raise_any()
    assert table is not None
    share, position = table["key"].fillna(table["share"]).to_numpy(), case.user_ids.get_indexer(table["user"])
    report_unknown(table, _TABLE.file, "user", position < 0, case.user_ids, "is not in users.csv", problems)
    problems.add_rows(_TABLE.file, table, np.isnan(share), lambda _: "key is blank.")
    problems.raise_any()

    by_user, island = np.zeros(len(case.user_bus)), case.topology.island[case.user_bus]
    by_user[position] = share
    total = np.bincount(island, by_user)
    if total.max() > 1 + _TYPED_EXCESS:
        raise CaseError(
            f"The keys add up to {total.max():g}, which is more than the whole. Write 25% as 0.25."
        )
    return by_user / np.maximum(total, 1)[island]


def _as_frame(keys: Keys, problems: Problems) -> pd.DataFrame:
    if isinstance(keys, Mapping | pd.Series):
        given: dict[str, float] = dict(keys)
        return pd.DataFrame({"user": list(given), "key": list(given.values())})
    if not isinstance(keys, str | Path) or not Path(keys).expanduser().is_file():
        raise CaseError(f'The keys "{keys}" are no file. Name a CSV file with the columns user and key.')
    file = CsvFile(
        Path(keys).expanduser(), _TABLE.file, _TABLE, MAX_USERS, f"{MAX_USERS:,} users", None, None
    )
    return read_table(file, problems)
