"""Files that format 1 stored must open, whole, in every later release. Never rewrite them."""

import json

import pandas as pd
import pytest
from support import ROOT

from pyomo_sharing import Region, clear_market, load_case, write_results

STORED = ROOT / "tests" / "stored" / "format1"


def test_a_stored_case_opens_whole():
    case = load_case(STORED / "case")
    for name in ("users", "lines", "buses", "grid", "storage"):
        stored = pd.read_csv(STORED / "case" / f"{name}.csv", dtype=str, keep_default_na=False)
        for column, cells in stored.items():
            for text, value in zip(cells, getattr(case, name)[column], strict=True):
                assert pd.isna(value) if text == "" else value == type(value)(text)
    assert case.profiles["renewable"]["NA"].tolist() == [12, 4]
    assert (case.times[0].isoformat(), case.period_hours) == ("2025-06-01T12:00:00+02:00", 0.5)
    settings = case.settings
    assert (settings.title, settings.source, settings.currency, settings.reference_bus) == (
        "Format 1",
        "A test",
        "€",
        "town",
    )
    assert (settings.sensitivity, settings.base_kv, settings.reference_voltage, settings.horizon) == (
        2,
        0.4,
        1.02,
        1,
    )
    assert settings.notes == ("Every table and setting.",)


def test_a_stored_region_opens():
    region = Region.from_json((STORED / "results" / "region.json").read_text())
    assert region.volume == pytest.approx(50 * 70 - 20 * 20)
    assert region.contains([[160, 180], [160, 181]]).tolist() == [True, False]


def test_results_keep_every_stored_file_column_and_key(tmp_path):
    write_results(clear_market(load_case(STORED / "case"), network="lindistflow"), tmp_path)
    tables = list((STORED / "results").glob("*.csv"))
    assert len(tables) == 8
    for stored in tables:
        assert set(pd.read_csv(stored)) <= set(pd.read_csv(tmp_path / stored.name))
    stored, current = (
        json.loads((folder / "summary.json").read_text()) for folder in (STORED / "results", tmp_path)
    )
    assert set(stored) <= set(current)
