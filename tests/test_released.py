"""`released.json` is what `released.interface()` gave in release 1.0.0. Later releases may only add to it."""

import json

import pytest
from released import interface
from support import ROOT

RELEASED = json.loads((ROOT / "tests" / "released.json").read_text())


@pytest.fixture(scope="module")
def today():
    return interface()


def test_nothing_released_is_gone(today):
    gone = {name: set(items) - set(today.get(name, ())) for name, items in RELEASED.items()}
    assert {name: items for name, items in gone.items() if items} == {}


def test_columns_and_arguments_keep_their_places(today):
    ordered = [name for name in RELEASED if name.endswith((".csv", "()")) or name.startswith("case.")]
    assert len(ordered) > 30
    assert {name: today[name][: len(RELEASED[name])] for name in ordered} == {
        name: RELEASED[name] for name in ordered
    }
