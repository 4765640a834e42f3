"""Live gravity from NumPy arrays, beside `VQF.updateBatch` from Python.

    pip install . vqf && python benches/python.py [FOLDER ...]

A folder holds imu.csv; without any, simulated scenes are used. Each is timed as it is, and played to and fro for
twenty minutes, over which the cost of a call no longer shows. Both start afresh, get the same rows, and give arrays
with an estimate for each. Ours also checks every sample as the nodes do, and is timed once more without the checks
of health and units. They take turns on one core, and the least CPU time of each counts.
Exit status 1 where ours takes longer than VQF.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pyplumbline
from attitude import SCENES, build
from numpy.typing import NDArray
from vqf import VQF

#: The rows that each way is given in all.
ROWS = 5_000_000
LONG_SECONDS = 1200
UNCHECKED = {"input.check_health": False, "input.check_units": False}


def seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def read(folder: Path) -> NDArray[np.float64]:
    table = np.genfromtxt(folder / "imu.csv", delimiter=",", names=True)
    return np.column_stack([table[name] for name in ("t", "ax", "ay", "az", "gx", "gy", "gz")])


def lengthened(imu: NDArray[np.float64]) -> NDArray[np.float64]:
    """Played backward, a motion has the same accelerations and the opposite rates, so the parts join."""
    period = np.median(np.diff(imu[:, 0]))
    rows = max(len(imu), round(LONG_SECONDS / period))
    long = np.resize(np.vstack([imu, imu[::-1] * [1, 1, 1, 1, -1, -1, -1]]), (rows, 7))
    long[:, 0] = imu[0, 0] + np.arange(rows) * period
    return long


def compare(title: str, imu: NDArray[np.float64]) -> bool:
    """Prints a line for each of our ways, and returns whether all met the target."""
    period = float(np.median(np.diff(imu[:, 0])))
    acceleration, rate = np.ascontiguousarray(imu[:, 1:4]), np.ascontiguousarray(imu[:, 4:])
    ways: dict[str, Callable[[], object]] = {
        "Estimator.update": lambda: pyplumbline.Estimator("gravity").update(imu=imu),
        "run": lambda: pyplumbline.run(imu=imu, only="gravity", passes="live", report=False),
        "update, unchecked": lambda: pyplumbline.Estimator("gravity", params=UNCHECKED).update(imu=imu),
        "VQF": lambda: VQF(period).updateBatch(rate, acceleration),
    }
    rounds = range(max(3, ROWS // len(imu)))
    *ours, peer = np.min([[seconds(way) for way in ways.values()] for _ in rounds], axis=0) * 1e9 / len(imu)
    for name, mine in zip(ways, ours, strict=False):
        miss = "" if mine <= peer else "  MISS"
        print(f"{title:26}{len(imu):8}  {name:18}{mine:9.0f}{peer:9.0f}{mine / peer:7.2f}{miss}")
    return bool(max(ours) <= peer)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folders", nargs="*", type=Path)
    folders: list[Path] = parser.parse_args().folders
    with tempfile.TemporaryDirectory() as scratch:
        for scene in [] if folders else SCENES:
            folders.append(Path(scratch, scene))
            subprocess.check_output([build()["plumbline"], "simulate", scene, "--out", folders[-1]])
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
        print(f"{'recording':26}{'rows':>8}  {'':18}{'ours, ns':>9}{'VQF, ns':>9}{'ratio':>7}")
        short = [(folder.name, read(folder)) for folder in folders]
        long = [(title, lengthened(imu)) for title, imu in short]
        return int(not all([compare(*each) for each in short + long]))


if __name__ == "__main__":
    sys.exit(main())
