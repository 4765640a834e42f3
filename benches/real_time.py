#!/usr/bin/env python3
"""Times both passes of range_slam on recordings, and exits with 1 where one is not 20 times faster than real time.

A recording is a folder with a ranges.csv or a tdoa.csv whose first column is in seconds. The time is the CPU time of
the whole process.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

TARGET = 20


def speed(program: Path, recording: Path) -> float:
    """The length of the recording over the CPU time of a run."""
    radio = next(file for file in (recording / "ranges.csv", recording / "tdoa.csv") if file.exists())
    times = np.loadtxt(radio, delimiter=",", skiprows=1, usecols=0)
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    with tempfile.TemporaryDirectory() as out:
        flags = ["--out", out, "--only", "range_slam", "--no-report"]
        subprocess.run([program, "run", recording, *flags], check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return float(np.ptp(times)) / (after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("program", type=Path, help="a release build of `plumbline`")
    parser.add_argument("recordings", nargs="+", type=Path)
    arguments = parser.parse_args()
    speeds = []
    for recording in arguments.recordings:
        speeds.append(speed(arguments.program.resolve(), recording))
        print(f"  {recording.name:24}{speeds[-1]:9.0f}  at least {TARGET}{'' if speeds[-1] >= TARGET else '  MISS'}")
    return int(min(speeds) < TARGET)


if __name__ == "__main__":
    sys.exit(main())
