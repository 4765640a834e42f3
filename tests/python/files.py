"""CSV files as exact columns, and comparisons that allow no difference."""

import csv
import json
from decimal import Decimal

import numpy as np

SENSORS = ("imu", "mag", "gnss", "odom", "ranges")


def columns(file):
    """As the package gives them: `t` in seconds, with `t_ns` last."""
    header, *rows = csv.reader(file.read_text().splitlines())
    cells = {name: [row[place] for row in rows] for place, name in enumerate(header)}
    table = {
        name: np.array(column, dtype=str)
        if name in ("beacon", "tag")
        else np.array([float(c or "nan") for c in column])
        for name, column in cells.items()
    }
    return table | ({"t_ns": np.array([int(Decimal(t) * 10**9) for t in cells["t"]], np.int64)} if "t" in cells else {})


def inputs(folder):
    """Each sensor's columns, with `t_ns` as the only time."""
    tables = {name: columns(folder / f"{name}.csv") for name in SENSORS if (folder / f"{name}.csv").exists()}
    return {name: {key: table[key] for key in table if key != "t"} for name, table in tables.items()}


def results(folder):
    return {file.stem: columns(file) for file in folder.glob("*.csv")}


def summary(folder):
    return json.loads((folder / "summary.json").read_text())


def verdicts(summary):
    """All of a summary that does not name files."""
    return {name: value for name, value in summary.items() if name not in ("input", "output")}


def assert_same(found, expected):
    assert {name: list(table) for name, table in found.items()} == {n: list(table) for n, table in expected.items()}
    assert any(len(column) for table in expected.values() for column in table.values())
    for name, table in expected.items():
        for heading, column in table.items():
            np.testing.assert_array_equal(found[name][heading], column, f"{name}: {heading}", strict=True)


def contents(folder, but=()):
    files = [file for file in folder.rglob("*") if file.is_file() and file.name not in but]
    return {str(file.relative_to(folder)): file.read_bytes() for file in files}
