#!/usr/bin/env python3
"""Runs range_slam blind in a simulated warehouse (`pip install numpy`), and exits with 1 where a target is missed.

Beacons hang about 12 m apart under a roof, and are heard within 22 m. A robot drives every aisle at 1.5 m/s, then
every second cross aisle. It gets 40 ranges a second that are good to 0.1 m, but for 5 % of late echoes. A second
scene has hundreds of beacons that are all heard at once. Times are CPU times of the whole process, with all threads.
"""

import argparse
import csv
import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
ROOT = Path(__file__).resolve().parent.parent
START, STEP = 1_750_000_000, 0.05
PITCH, SPEED, NOISE = 12.0, 1.5, 0.1


@dataclass
class Site:
    """The robot's place at every step, and the ranges: step, beacon and distance."""

    path: Floats
    ranges: list[tuple[int, int, float]]

    @classmethod
    def warehouse(cls, side: int) -> "Site":
        """With `side` by `side` beacons."""
        far = PITCH * (side - 1)
        aisles = [(x, PITCH * (row + 0.5)) for row in range(side - 1) for x in (0, far)[:: (-1) ** row]]
        across = [(PITCH * (2 * row + 0.5), y) for row in range(side // 2) for y in (far, 0)[:: (-1) ** row]]
        return cls.driven(side, PITCH, np.array(aisles + across), reach=22.0, each_step=2)

    @classmethod
    def crowded(cls, side: int) -> "Site":
        """A hall of 30 m in which all the beacons answer, each once a second."""
        angles = np.linspace(0, 4 * np.pi, 40)
        corners = 15 + 12 * np.column_stack([np.sin(angles), np.sin(1.5 * angles + 1)])
        return cls.driven(side, 30 / side, corners, reach=np.inf, each_step=round(side * side * STEP))

    @classmethod
    def driven(cls, side: int, pitch: float, corners: Floats, reach: float, each_step: int) -> "Site":
        random = np.random.default_rng(1)
        beacons = np.array([[pitch * x, pitch * y, 3.0] for x in range(side) for y in range(side)])
        beacons += random.uniform(-1, 1, beacons.shape) * [pitch / 6, pitch / 6, 0.4]
        way = np.r_[0, np.cumsum(np.linalg.norm(np.diff(corners, axis=0), axis=1))]
        rounding = np.exp(-0.5 * np.linspace(-4, 4, round(12 / STEP) + 1) ** 2)
        driven = np.arange(-6 * SPEED, way[-1] + 6 * SPEED, SPEED * STEP)
        axes = [np.convolve(np.interp(driven, way, axis), rounding / rounding.sum(), "valid") for axis in corners.T]
        path, ranges = np.column_stack(axes), []
        for step, place in enumerate(path):
            distances = np.linalg.norm(beacons - [*place, 0], axis=1)
            for beacon in random.choice(np.flatnonzero(distances < reach), each_step, replace=False):
                echo = random.exponential(1.5) if random.random() < 0.05 else 0.0
                ranges.append((step, int(beacon), max(0.1, distances[beacon] + random.normal(0, NOISE) + echo)))
        return cls(path, ranges)

    @property
    def seconds(self) -> float:
        return STEP * len(self.path)

    def save(self, folder: Path) -> None:
        folder.mkdir()
        rows = (f"{START + STEP * step:.2f},b{beacon},{distance:.3f}\n" for step, beacon, distance in self.ranges)
        (folder / "ranges.csv").write_text("t,beacon,range\n" + "".join(rows))

    def error(self, track: Floats) -> float:
        """The RMS distance of rows of time, x and y from the truth, after the best rigid motion or mirroring."""
        times = START + STEP * np.arange(len(self.path))
        truth = np.column_stack([np.interp(track[:, 0], times, axis) for axis in self.path.T])
        ours, theirs = track[:, 1:] - track[:, 1:].mean(0), truth - truth.mean(0)
        u, _, vt = np.linalg.svd(ours.T @ theirs)
        return float(np.sqrt(np.mean(np.sum((ours @ u @ vt - theirs) ** 2, axis=1))))


def run(program: Path, site: Site, folder: Path, which: str) -> tuple[float, float]:
    """Prints how one pass fares, and gives its CPU seconds and its peak memory in GB."""
    out = folder / which
    command = [str(program), "run", str(folder), "--out", str(out), "--pass", which, "--no-report"]
    _, status, usage = os.wait4(subprocess.Popen(command, stdout=subprocess.DEVNULL).pid, 0)
    file = out / ("trajectory.csv" if which == "live" else "trajectory_smoothed.csv")
    if status or not file.exists():
        sys.exit(f"the {which} pass gave no path")
    with file.open(newline="", encoding="utf-8") as lines:
        track = np.array([[row[key] for key in "txy"] for row in csv.DictReader(lines)], float)
    seconds, memory = usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e9
    print(f"  {which:9}{seconds:7.1f} s{memory:6.2f} GB, path error {site.error(track):.3f} m,", end=" ")
    print(f"first after {track[0, 0] - START:.0f} s, longest gap {np.diff(track[:, 0]).max():.2f} s", flush=True)
    return seconds, memory


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--side", type=int, default=32, help="beacons along each wall of the warehouse")
    parser.add_argument("--program", type=Path, help="a `plumbline` to time, in place of a release build of this tree")
    arguments = parser.parse_args()
    if not arguments.program:
        subprocess.run(["cargo", "build", "--quiet", "--release"], cwd=ROOT, check=True)
    program = arguments.program or Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")) / "release/plumbline"
    sites = {f"a warehouse of {arguments.side**2}": Site.warehouse(arguments.side), "a hall of 256": Site.crowded(16)}
    missed = []
    with tempfile.TemporaryDirectory() as scratch:
        for name, site in sites.items():
            print(f"{name} beacons: {len(site.ranges)} ranges in {site.seconds:.0f} s", flush=True)
            site.save(folder := Path(scratch) / name)
            (_, memory), (live, _) = (run(program, site, folder, which) for which in ("smoothed", "live"))
            print(f"  live is {site.seconds / live:.0f} times faster than real time")
            targets = {"memory under 2 GB": memory < 2, "50 times real time": site.seconds / live >= 50}
            missed += [target for target, met in targets.items() if not met and "warehouse" in name]
    print(f"missed: {', '.join(missed)}" if missed else "every target is met")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
