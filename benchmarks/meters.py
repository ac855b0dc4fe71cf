"""A year of quarter-hours for 500 synthetic members, imported beside pandas' own reading of the files."""

import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import Row, process_megabytes, require_agreement, timed
from pyomo_sharing import import_meters
from pyomo_sharing.arrays import Ints

MEMBERS = 500
_ZONE = "Europe/Berlin"
_STARTS = pd.date_range("2023-01-01", "2024-01-01", freq="15min", tz=_ZONE, inclusive="left")
_KWH = np.array([f"{watt_hours / 1000:.3f}" for watt_hours in range(2000)], dtype=object)

Reader = Callable[[Path], pd.DataFrame]


def _watt_hours(member: int) -> Ints:
    return np.random.default_rng(member).integers(len(_KWH), size=len(_STARTS))


def _iso_stamps() -> np.ndarray:
    """Local time in ISO 8601, which pandas reads several times faster than any other spelling."""
    return np.array(_STARTS.tz_localize(None).strftime("%Y-%m-%d %H:%M:%S"), dtype=object)


def file_per_member(folder: Path, members: int) -> Reader:
    stamps = _iso_stamps() + ";"
    values = np.array([f"{text.replace('.', ',')}\n" for text in _KWH], dtype=object)
    for member in range(members):
        rows = "".join(stamps + values[_watt_hours(member)])
        (folder / f"m{member}.csv").write_text(f"Messzeitpunkt;Verbrauch (kWh)\n{rows}")
    return partial(pd.read_csv, sep=";", decimal=",", parse_dates=[0], date_format="ISO8601")


def column_per_member(folder: Path, members: int) -> Reader:
    columns = [_iso_stamps(), *(_KWH[_watt_hours(member)] for member in range(members))]
    with open(folder / "all.csv", "w") as file:
        print("start", *(f"m{member} (kWh)" for member in range(members)), sep=",", file=file)
        file.writelines(",".join(row) + "\n" for row in zip(*columns, strict=True))
    return partial(pd.read_csv, parse_dates=[0], date_format="ISO8601")


def long_table(folder: Path, members: int) -> Reader:
    stamps, values = _iso_stamps(), _KWH + "\n"
    with open(folder / "all.csv", "w") as file:
        file.write("start,member,kWh\n")
        file.writelines("".join(stamps + f",m{m}," + values[_watt_hours(m)]) for m in range(members))
    return partial(pd.read_csv, parse_dates=[0], date_format="ISO8601")


def _import(folder: Path) -> dict[str, float]:
    case = import_meters(folder, timezone=_ZONE)
    return dict(zip(case.user_ids, case.values("fixed_demand").sum(axis=0) / 4, strict=True))


def _read_all(read: Reader, folder: Path) -> None:
    for file in folder.iterdir():
        read(file)


def _checked_seconds(folder: Path, members: int) -> float:
    energy, seconds = timed(partial(_import, folder))
    expected = [_watt_hours(member).sum() / 1000 for member in range(members)]
    require_agreement("The energies", [energy[f"m{member}"] for member in range(members)], expected, 1e-6)
    return seconds


def meters(members: int = MEMBERS) -> Iterator[Row]:
    for write in (file_per_member, column_per_member, long_table):
        task = f"a year of quarter-hours, {members} members, {write.__name__.replace('_', ' ')}"
        with tempfile.TemporaryDirectory() as name:
            write(Path(name), members // 4)
            quarter = _checked_seconds(Path(name), members // 4)
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            read = write(folder, members)
            ours, theirs = _checked_seconds(folder, members), timed(partial(_read_all, read, folder))[1]
            megabytes = process_megabytes(partial(_import, folder))
        ratio, growth = ours / theirs, ours / quarter
        result = f"{ours:.1f} s, {ratio:.1f} times the {theirs:.1f} s of pandas.read_csv"
        yield Row(task, result, "at most 4 times", ratio <= 4)
        yield Row("its peak memory", f"{megabytes:,.0f} MB", "under 2,000 MB", megabytes < 2000)
        yield Row("its time over that of a quarter of the members", f"{growth:.1f}", "at most 5", growth <= 5)
