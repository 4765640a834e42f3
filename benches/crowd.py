#!/usr/bin/env python3
"""Times the live pass for 100 tags that each range six surveyed anchors ten times a second.

Exits 1 if the CPU time of the whole process is longer than the recording, or if a tag is not followed.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

TAGS, RATE, START = 100, 10, 1_700_000_000
ANCHORS = np.array([[0, 0, 4], [20, 0, 4], [40, 0, 4], [40, 25, 4], [20, 25, 4], [0, 25, 4]], float)


def places(times: NDArray[np.float64]) -> NDArray[np.float64]:
    """Where each tag is at each time. They walk a metre above the floor."""
    random = np.random.default_rng(1)
    paces, phases = random.uniform(0.03, 0.07, (TAGS, 2)), random.uniform(0, 2 * np.pi, (TAGS, 2))
    level = [20, 12.5] + [17, 10] * np.sin(times[:, None, None] * paces + phases)
    return np.concatenate([level, np.ones((len(times), TAGS, 1))], axis=2)


def ranges(times: NDArray[np.float64]) -> NDArray[np.float64]:
    """For each time, tag and anchor, with noise and an offset for each link."""
    random = np.random.default_rng(2)
    true: NDArray[np.float64] = np.linalg.norm(places(times)[:, :, None] - ANCHORS, axis=3)
    return true + random.normal(0, 0.04, true.shape[1:]) + random.normal(0, 0.08, true.shape)


def write_anchors(folder: Path) -> Path:
    rows = (f"b{number},{x},{y},{z}\n" for number, (x, y, z) in enumerate(ANCHORS))
    (folder / "anchors.csv").write_text("beacon,x,y,z\n" + "".join(rows))
    return folder / "anchors.csv"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("program", type=Path, help="a release build of `plumbline`")
    parser.add_argument("--seconds", type=float, default=120)
    arguments = parser.parse_args()
    times = np.arange(0, arguments.seconds, 1 / RATE)
    with tempfile.TemporaryDirectory() as scratch:
        folder, out = Path(scratch, "crowd"), Path(scratch, "out")
        folder.mkdir()
        write_anchors(folder)
        rows = np.ndenumerate(ranges(times))
        lines = (f"{START + times[step]:.1f},{tag},b{beacon},{metres:.3f}\n" for (step, tag, beacon), metres in rows)
        (folder / "ranges.csv").write_text("t,tag,beacon,range\n" + "".join(lines))
        flags = ["--out", str(out), "--pass", "live", "--no-report"]
        subprocess.run([arguments.program.resolve(), "run", folder, *flags], check=True, capture_output=True)
        found = np.loadtxt(out / "tag_paths.csv", delimiter=",", skiprows=1)
    usage, steps = resource.getrusage(resource.RUSAGE_CHILDREN), np.rint((found[:, 1] - START) * RATE).astype(int)
    errors = np.linalg.norm(found[:, 2:4] - places(times)[steps, found[:, 0].astype(int), :2], axis=1)
    share, followed = (usage.ru_utime + usage.ru_stime) / arguments.seconds, len(np.unique(found[:, 0]))
    print(f"{followed} of {TAGS} tags, to {np.sqrt(np.mean(errors**2)):.3f} m, on {100 * share:.0f} % of one core")
    return int(share > 1 or followed < TAGS)


if __name__ == "__main__":
    sys.exit(main())
