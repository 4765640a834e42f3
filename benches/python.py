"""Live gravity from NumPy arrays, beside `VQF.updateBatch` from Python.

    pip install . vqf && python benches/python.py [FOLDER ...]

A folder holds imu.csv; without any, simulated scenes are used. Both start afresh, get the same rows, and give arrays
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
from vqf import VQF

ROUNDS = 200
UNCHECKED = {"input.check_health": False, "input.check_units": False}


def seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def compare(folder: Path) -> bool:
    """Prints a line for each of our ways, and returns whether all met the target."""
    table = np.genfromtxt(folder / "imu.csv", delimiter=",", names=True)
    imu = np.column_stack([table[name] for name in ("t", "ax", "ay", "az", "gx", "gy", "gz")])
    period = float(np.median(np.diff(imu[:, 0])))
    acceleration, rate = np.ascontiguousarray(imu[:, 1:4]), np.ascontiguousarray(imu[:, 4:])
    ways: dict[str, Callable[[], object]] = {
        "Estimator.update": lambda: pyplumbline.Estimator("gravity").update(imu=imu),
        "run": lambda: pyplumbline.run(imu=imu, only="gravity", passes="live", report=False),
        "update, unchecked": lambda: pyplumbline.Estimator("gravity", params=UNCHECKED).update(imu=imu),
        "VQF": lambda: VQF(period).updateBatch(rate, acceleration),
    }
    *ours, peer = np.min([[seconds(way) for way in ways.values()] for _ in range(ROUNDS)], axis=0) * 1e9 / len(imu)
    for name, mine in zip(ways, ours, strict=False):
        miss = "" if mine <= peer else "  MISS"
        print(f"{folder.name:26}{len(imu):8}  {name:18}{mine:9.0f}{peer:9.0f}{mine / peer:7.2f}{miss}")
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
        return int(not all([compare(folder) for folder in folders]))


if __name__ == "__main__":
    sys.exit(main())
