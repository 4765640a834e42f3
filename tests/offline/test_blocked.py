"""What a run says of blocked links, and what it takes from a radio's own columns."""

import json
import os
import subprocess

import numpy as np
import pandas as pd
import pytest

ANCHORS = pd.DataFrame(
    {"beacon": list("ABCDEF"), "x": [-10, 0, 10, 10, 0, -10], "y": [-7, -8, -7, 7, 8, 7], "z": 3.0}
).set_index("beacon")


def drive():
    """Ranges of two minutes, and which of them a rack in front of `C` makes long."""
    random, t = np.random.default_rng(1), np.arange(0, 120, 1 / 30)
    path = np.c_[8 * np.sin(0.11 * t), 5 * np.sin(0.17 * t), 0 * t]
    beacon = np.resize(ANCHORS.index, len(t))
    blocked = (beacon == "C") & (path[:, 0] < -2)
    distance = np.linalg.norm(ANCHORS.loc[beacon].to_numpy() - path, axis=1)
    long = blocked * random.uniform(0.05, 1.4, len(t))
    return pd.DataFrame({"t": t, "beacon": beacon, "range": distance + random.normal(0, 0.04, len(t)) + long}), blocked


def run(folder, ranges):
    folder.mkdir()
    ranges.to_csv(folder / "ranges.csv", index=False)
    ANCHORS.to_csv(folder / "anchors.csv")
    command = [os.environ["PLUMBLINE"], "run", folder, "--out", folder / "out", "--pass", "smoothed"]
    subprocess.run(command, check=True, capture_output=True)
    return pd.read_csv(folder / "out/trajectory_smoothed.csv")


def test_the_summary_and_the_report_show_which_link_was_blocked(tmp_path):
    ranges, blocked = drive()
    run(tmp_path / "drive", ranges)
    beacons = json.loads((tmp_path / "drive/out/summary.json").read_text())["range_slam"]["beacons"]
    assert beacons["C"]["blocked"] == pytest.approx(blocked.sum(), rel=0.1)
    assert max(beacons[name]["blocked"] for name in "ABDEF") < 10
    assert "Where links were blocked" in (tmp_path / "drive/out/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (lambda bad: {"line_of_sight": 1 - bad}, lambda bad: {"NLOS": bad == 1}),
        (lambda bad: {"line_of_sight": 1 - bad}, lambda bad: {"rx_rssi": -80, "fp_rssi": -82 - 12 * bad}),
        (lambda bad: {"range_sigma": 0.0625 + 0.9375 * bad}, lambda bad: {"variance": (0.0625 + 0.9375 * bad) ** 2}),
    ],
)
def test_a_radios_word_counts_under_each_of_its_names(tmp_path, ours, theirs):
    ranges, blocked = drive()
    tables = {"plain": {}, "ours": ours(blocked.astype(int)), "theirs": theirs(blocked.astype(int))}
    plain, first, second = (run(tmp_path / name, ranges.assign(**columns)) for name, columns in tables.items())
    pd.testing.assert_frame_equal(first, second)
    assert not first.equals(plain)
