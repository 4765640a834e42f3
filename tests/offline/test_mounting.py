"""Mountings on real recordings."""

import json
import lzma
import math
import os
import subprocess
from pathlib import Path

import pytest

DATA = Path(__file__).parents[3] / "shared/data"
BAG = DATA / "bags/husky_gps_ros1_bz2/test1.bag"


def vehicle_frame(out, *flags):
    command = [os.environ["PLUMBLINE"], "run", BAG, "--out", out, "--no-report", "--only", "vehicle_frame", *flags]
    subprocess.run(command, check=True, capture_output=True)
    return json.loads((out / "summary.json").read_text())["vehicle_frame"]


@pytest.mark.skipif(not BAG.exists(), reason="../shared/data is absent")
def test_a_real_slow_robot_declines_from_gnss_and_converges_with_odometry(tmp_path):
    alone = vehicle_frame(tmp_path, "--topic", "odom=none")
    assert not alone["converged"] and "odometry" in alone["reason"]
    found = vehicle_frame(tmp_path)
    assert found["converged"] and found["aid"] == "odom"
    # The IMU is bolted on square, on its side.
    assert min(found["up"][1], -found["forward"][2]) > math.cos(math.radians(3))


@pytest.mark.skipif(not (DATA / "population").exists(), reason="../shared/data is absent")
@pytest.mark.parametrize("carrier", ["drone", "microdrone", "wand"])
def test_what_flies_or_is_waved_about_is_not_walking(tmp_path, carrier):
    files = sorted((DATA / "population" / carrier).glob("*/imu.csv.xz"))
    assert files
    for file in files:
        (tmp_path / "imu.csv").write_bytes(lzma.decompress(file.read_bytes()))
        flags = ["--out", tmp_path / "out", "--no-report", "--only", "gait_frame"]
        subprocess.run([os.environ["PLUMBLINE"], "run", tmp_path / "imu.csv", *flags], check=True, capture_output=True)
        assert json.loads((tmp_path / "out/summary.json").read_text())["gait_frame"]["walking_s"] == 0, file
