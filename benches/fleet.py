"""A fleet of 200 recordings on two Dask workers, beside `plumbline run` on the same two cores.

    pip install '.[fleet]' && python benches/fleet.py

Twenty robots have ten bags of the simulated car: four minutes each. Both programs write all results, and the job's
time includes starting and stopping its cluster. Exit status 1 where it takes more than 1.3 times as long. On a busy
machine only the CPU times can be compared.
"""

import argparse
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from attitude import build

ROBOTS, RECORDINGS = 20, 10
TARGET = 1.3


def fleet(program: str, folder: Path, robots: int) -> list[Path]:
    """A seed decides the mounting, so a robot's recordings are copies of one."""
    bags = []
    for robot in range(robots):
        bag = folder / f"{robot}.mcap"
        subprocess.check_output([program, "simulate", "car", "--seed", str(robot + 1), "--out", bag])
        (folder / f"robot{robot}").mkdir()
        bags += [Path(shutil.copy(bag, folder / f"robot{robot}/r{robot}-{day}.mcap")) for day in range(RECORDINGS)]
    return bags


def measure(command: list[str], bags: list[Path], out: Path) -> tuple[float, float, bytes]:
    """Seconds on the clock and of CPU, and the table of verdicts."""

    def used() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    start, before = time.perf_counter(), used()
    subprocess.run([*command, *bags, "--out", out], check=True, capture_output=True)
    measured = time.perf_counter() - start, used() - before, (out / "summary.csv").read_bytes()
    shutil.rmtree(out)
    return measured


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--robots", type=int, default=ROBOTS)
    parser.add_argument("--program", help="the command line; the default is to build it")
    arguments = parser.parse_args()
    program = arguments.program or build()["plumbline"]
    os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:2])
    with tempfile.TemporaryDirectory() as name:
        bags, out = fleet(program, Path(name), arguments.robots), Path(name, "out")
        peer = measure([program, "run"], bags, out)
        ours = measure([sys.executable, "-m", "pyplumbline.fleet", "--workers", "2"], bags, out)
    if ours[2] != peer[2]:
        sys.exit("the two disagree on the verdicts")
    print(f"{f'{len(bags)} recordings':18}{'job, s':>8}{'command line, s':>17}{'ratio':>7}")
    for what, mine, other in zip(("on the clock", "CPU"), ours[:2], peer[:2], strict=True):
        print(f"{what:18}{mine:8.1f}{other:17.1f}{mine / other:7.2f}{'' if mine <= TARGET * other else '  MISS'}")
    return int(ours[0] > TARGET * peer[0])


if __name__ == "__main__":
    sys.exit(main())
