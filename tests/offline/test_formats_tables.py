"""Workbooks, archives and JSON as other programs write them give what the CSV files give."""

import os
import shutil
import subprocess

import pandas as pd
import pytest


def gravity(source, out):
    flags = ["--out", out, "--only", "gravity", "--pass", "live", "--no-report"]
    subprocess.run([os.environ["PLUMBLINE"], "run", source, *flags], check=True, capture_output=True)
    return pd.read_csv(out / "gravity.csv")


WRITERS = {
    "walk.xlsx": lambda frame, path: frame.to_excel(path, index=False, startrow=2, startcol=1),
    "dated.xlsx": lambda frame, path: frame.assign(t=pd.to_datetime(frame.t, unit="s")).to_excel(path, index=False),
    "grouped.xlsx": lambda frame, path: (
        frame.set_index("t").set_axis(pd.MultiIndex.from_product([["acc", "gyr"], list("xyz")]), axis=1).to_excel(path)
    ),
    "walk.json": lambda frame, path: frame.to_json(path, orient="records"),
    "walk.jsonl": lambda frame, path: frame.to_json(path, orient="records", lines=True),
    "table.json": lambda frame, path: frame.to_json(path, orient="table", index=False),
    "walk.zip": lambda frame, path: shutil.make_archive(path.with_suffix(""), "zip", path.parent, "walk"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_another_programs_file_gives_the_same_gravity(tmp_path, name):
    subprocess.run([os.environ["PLUMBLINE"], "simulate", "tumble", "--out", tmp_path / "walk"], check=True)
    WRITERS[name](pd.read_csv(tmp_path / "walk/imu.csv"), tmp_path / name)
    found, expected = gravity(tmp_path / name, tmp_path / "found"), gravity(tmp_path / "walk", tmp_path / "expected")
    pd.testing.assert_frame_equal(found, expected, rtol=0, atol=1e-3)
