"""Time per sample of gravity and heading, beside the C++ batch path of `vqf` from PyPI.

    python benches/attitude.py [FOLDER ...]

A folder holds imu.csv and mag.csv; without any, simulated scenes are used. Both programs get the same rows, with the
magnetometer interpolated to every IMU sample, and give an estimate at each. They take turns, and the best time of each
counts. Exit status 1 where gravity takes more than 0.65 of the time of VQF's six-axis filter, or heading, which
includes gravity and the magnetometer's calibration, more than 0.9 of its nine-axis time.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from vqf import VQF

ROOT = Path(__file__).resolve().parent.parent
SCENES = ["tumble", "walker", "robot"]
# A shared machine changes its speed from second to second, so both need many turns to show their best.
ROUNDS = 40
REPEATS = 5
TARGETS = {"gravity": 0.65, "heading": 0.9}


def build() -> dict[str, str]:
    """The optimised command line and benchmark, by name."""
    command = ["cargo", "build", "--release", "--bin", "plumbline", "--bench", "attitude"]
    output = subprocess.check_output([*command, "--message-format=json-render-diagnostics"], cwd=ROOT, text=True)
    messages = map(json.loads, output.splitlines())
    return {message["target"]["name"]: message["executable"] for message in messages if message.get("executable")}


def read(folder: Path) -> NDArray[np.float64]:
    """Rows of time, acceleration, angular rate and magnetic field."""
    imu, mag = (np.genfromtxt(folder / name, delimiter=",", names=True) for name in ("imu.csv", "mag.csv"))
    readings = [imu[name] for name in ("ax", "ay", "az", "gx", "gy", "gz")]
    field = [np.interp(imu["t"], mag["t"], mag[name]) for name in ("mx", "my", "mz")]
    return np.column_stack([imu["t"] - imu["t"][0], *readings, *field])


def time_vqf(rows: NDArray[np.float64], period: float, with_field: bool) -> float:
    """Its best nanoseconds per row."""
    acceleration, rate, field = (np.ascontiguousarray(rows[:, first : first + 3]) for first in (1, 4, 7))
    times = []
    for _ in range(REPEATS):
        peer = VQF(period)
        start = time.perf_counter()
        peer.updateBatch(rate, acceleration, field if with_field else None)
        times.append(time.perf_counter() - start)
    return min(times) * 1e9 / len(rows)


def compare(benchmark: str, folder: Path, scratch: Path) -> bool:
    """Prints a line for each estimator, and returns whether both met their targets."""
    rows = read(folder)
    period = float(np.median(np.diff(rows[:, 0])))
    rows.astype("<f8").tofile(scratch / "rows")
    ours, theirs = [], []
    for _ in range(ROUNDS):
        ours.append([float(word) for word in subprocess.check_output([benchmark, scratch / "rows"]).split()])
        theirs.append([time_vqf(rows, period, with_field) for with_field in (False, True)])
    met = True
    for (name, target), mine, peer in zip(TARGETS.items(), np.min(ours, axis=0), np.min(theirs, axis=0), strict=True):
        miss = "" if mine <= target * peer else "  MISS"
        print(f"{folder.name:26}{1 / period:6.0f}  {name:9}{mine:9.0f}{peer:9.0f}{mine / peer:7.2f}{target:8.2f}{miss}")
        met &= not miss
    return met


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folders", nargs="*", type=Path)
    folders: list[Path] = parser.parse_args().folders
    programs = build()
    # Cores differ in speed, so both get the same one.
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        for scene in [] if folders else SCENES:
            subprocess.check_output([programs["plumbline"], "simulate", scene, "--out", scratch / scene])
            folders.append(scratch / scene)
        print(f"{'recording':26}{'Hz':>6}  {'':9}{'ours, ns':>9}{'VQF, ns':>9}{'ratio':>7}{'target':>8}")
        met = [compare(programs["attitude"], folder, scratch) for folder in folders]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
