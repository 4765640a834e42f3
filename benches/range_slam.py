#!/usr/bin/env python3
"""Times range_slam beside GTSAM (`pip install gtsam numpy`), and exits with 1 where a target is missed.

A recording is a folder with ranges.csv, truth_beacons.csv and truth_trajectory.csv, in planar motion;
without any, a simulated one is used. GTSAM gets a position and a velocity for each range, a
constant-velocity prior and a Huber loss. It is tuned against the truth and started at it, and only its
one Levenberg-Marquardt solve is timed. Every time is the least of several runs.
"""

import argparse
import csv
import json
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import gtsam
import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
ROOT = Path(__file__).resolve().parent.parent
REPEATS = 5
# The roots of the acceleration's spectral density, in m/s^1.5, among which GTSAM's is chosen.
AGILITIES = (0.03, 0.1, 0.3, 1.0, 3.0)


@dataclass
class Recording:
    """Ranges, scaled to agree with the truth, and the truth at each."""

    times: Floats
    names: list[str]
    ranges: Floats
    path: Floats
    beacons: dict[str, Floats]
    scale: float
    noise: float

    @classmethod
    def read(cls, folder: Path) -> "Recording":
        def rows(name: str) -> list[list[str]]:
            with (folder / name).open(newline="", encoding="utf-8") as file:
                return list(csv.reader(file))[1:]

        measured = rows("ranges.csv")
        times, ranges = (np.array([row[column] for row in measured], float) for column in (0, 2))
        names = [row[1] for row in measured]
        truth = np.array(rows("truth_trajectory.csv"), float)
        path = np.column_stack([np.interp(times, truth[:, 0], truth[:, axis]) for axis in (1, 2)])
        beacons = {row[0]: np.array(row[1:3], float) for row in rows("truth_beacons.csv")}
        distances = np.linalg.norm(path - [beacons[name] for name in names], axis=1)
        scale = float(np.median(distances / ranges))
        noise = 1.4826 * float(np.median(np.abs(scale * ranges - distances)))
        return cls(times, names, scale * ranges, path, beacons, scale, noise)

    def error(self, path: Floats) -> float:
        """The RMS distance from the truth after the best rigid motion, in metres."""
        ours, theirs = path - path.mean(0), self.path - self.path.mean(0)
        u, _, vt = np.linalg.svd(ours.T @ theirs)
        return float(np.sqrt(np.mean(np.sum((ours @ u @ vt - theirs) ** 2, axis=1))))


def constant_velocity(keys: list[int], step: float, agility: float) -> Any:
    """White acceleration between two states, as one linear factor.

    v1 - v0 and x1 - x0 - step (v0 + v1) / 2 are independent. The bindings build factors of three keys at
    most, so the second goes through a displacement that is then eliminated.
    """
    (x0, v0, x1, v1), moved = keys, gtsam.symbol_shorthand.D(0)
    one, zero, unit = np.eye(2), np.zeros(2), gtsam.noiseModel.Unit.Create(2)
    half, change = one / (agility * np.sqrt(step**3 / 24)), one / (agility * np.sqrt(step))
    rows, first, origin = gtsam.GaussianFactorGraph(), gtsam.Ordering(), gtsam.Values()
    rows.add(gtsam.JacobianFactor(moved, half, x0, half, x1, -half, zero, unit))
    rows.add(gtsam.JacobianFactor(moved, half, v0, -half * step / 2, v1, -half * step / 2, zero, unit))
    rows.add(gtsam.JacobianFactor(v0, change, v1, -change, zero, unit))
    first.push_back(moved)
    for key in keys:
        origin.insert(key, zero)
    return gtsam.LinearContainerFactor(gtsam.EliminateQR(rows, first)[1], origin)


def gtsam_problem(data: Recording, agility: float) -> tuple[Any, Any]:
    """The graph and its start. All factors are GTSAM's own, so that no Python runs inside the solve."""
    x, v, p = gtsam.symbol_shorthand.X, gtsam.symbol_shorthand.V, gtsam.symbol_shorthand.L
    models = gtsam.noiseModel
    graph, start = gtsam.NonlinearFactorGraph(), gtsam.Values()
    keys = {name: p(index) for index, name in enumerate(data.beacons)}
    for name, place in data.beacons.items():
        start.insert(keys[name], place)
        graph.add(gtsam.PriorFactorPoint2(keys[name], place, models.Isotropic.Sigma(2, 100 * data.noise)))
    huber = models.Robust.Create(models.mEstimator.Huber.Create(1.345), models.Isotropic.Sigma(1, data.noise))
    times, first, states = np.unique(data.times, return_index=True, return_inverse=True)
    for state, name, distance in zip(states.tolist(), data.names, data.ranges, strict=True):
        graph.add(gtsam.RangeFactor2(x(state), keys[name], distance, huber))
    positions = data.path[first]
    velocities = np.gradient(positions, times, axis=0)
    for state in range(len(times)):
        start.insert(x(state), positions[state])
        start.insert(v(state), velocities[state])
    for state, step in enumerate(np.diff(times)):
        graph.add(constant_velocity([x(state), v(state), x(state + 1), v(state + 1)], step, agility))
    return graph, start


def gtsam_solve(data: Recording, problem: tuple[Any, Any]) -> tuple[float, float]:
    """Its seconds and its path error."""
    began = time.perf_counter()
    result = gtsam.LevenbergMarquardtOptimizer(*problem, gtsam.LevenbergMarquardtParams()).optimize()
    seconds = time.perf_counter() - began
    states = np.unique(data.times, return_inverse=True)[1].tolist()
    return seconds, data.error(np.array([result.atPoint2(gtsam.symbol_shorthand.X(state)) for state in states]))


def output(*command: str | Path) -> str:
    return subprocess.run(command, cwd=ROOT, check=True, stdout=subprocess.PIPE, text=True).stdout


def build(profile: str) -> tuple[Path, Path]:
    """The command line, and our side of the benchmark."""
    targets = ("--bin", "plumbline", "--bench", "range_slam")
    lines = output("cargo", "build", "--profile", profile, *targets, "--message-format", "json").splitlines()
    built = {
        message["target"]["name"]: message["executable"]
        for message in map(json.loads, lines)
        if message.get("executable")
    }
    return Path(built["plumbline"]), Path(built["range_slam"])


def verdict(what: str, value: float, low: float = 0.0, high: float = np.inf) -> bool:
    met = low <= value <= high
    target = f"at least {low:g}" if high == np.inf else f"at most {high:g}"
    print(f"  {what:58}{value:9.2f}  {target}{'' if met else '  MISS'}", flush=True)
    return met


def beside_gtsam(program: Path, bench: Path, folder: Path, scratch: Path) -> list[bool]:
    data = Recording.read(folder)
    problems = [gtsam_problem(data, agility) for agility in AGILITIES]
    problem = min(problems, key=lambda problem: gtsam_solve(data, problem)[1])
    peer, peer_error = min(gtsam_solve(data, problem) for _ in range(REPEATS))

    ranges_alone = scratch / "ranges"
    ranges_alone.mkdir(exist_ok=True)
    (ranges_alone / "ranges.csv").write_bytes((folder / "ranges.csv").read_bytes())

    def whole_run() -> float:
        began = time.perf_counter()
        output(program, "run", ranges_alone, "--out", scratch / "out", "--pass", "smoothed", "--no-report",
               "--set", f"range_slam.range_scale={data.scale}")  # fmt: skip
        return time.perf_counter() - began

    whole = min(whole_run() for _ in range(REPEATS))
    written = np.loadtxt(scratch / "out" / "trajectory_smoothed.csv", delimiter=",", skiprows=1)
    whole_error = data.error(np.column_stack([np.interp(data.times, written[:, 0], written[:, i]) for i in (1, 2)]))
    ours = json.loads(output(bench, "from-truth", folder, str(data.scale)))
    print(f"{folder.name}, {len(data.times)} ranges")
    for what, seconds, error in (
        ("GTSAM, one solve from the truth", peer, peer_error),
        ("ours, one solve from the truth", ours["seconds"], data.error(np.array(ours["path"]))),
        ("ours, the whole blind process", whole, whole_error),
    ):
        print(f"  {what:40}{1e3 * seconds:8.1f} ms, path error {error:.3f} m")
    return [
        verdict("whole process over GTSAM's solve", whole / peer, high=1),
        verdict("times faster from the same start", peer / ours["seconds"], low=10),
    ]


def scaling(bench: Path) -> list[bool]:
    def cost(seconds: int) -> dict[str, float]:
        runs = [json.loads(output(bench, "smooth", str(seconds))) for _ in range(3)]
        return {key: min(run[key] for run in runs) for key in ("seconds", "kilobytes")}

    short, long = cost(600), cost(6000)
    print("24 beacons, 60 000 and 600 000 ranges")
    print("  " + ", then ".join(f"{run['seconds']:.2f} s and {run['kilobytes'] / 1e3:.0f} MB" for run in (short, long)))
    return [
        verdict("time for ten times the data", long["seconds"] / short["seconds"], high=12),
        verdict("memory for ten times the data", long["kilobytes"] / short["kilobytes"], high=12),
    ]


def live(bench: Path) -> list[bool]:
    hours = json.loads(output(bench, "live", "10"))
    first, last = hours[0], hours[-1]
    print(f"live, 8 beacons, 100 ranges a second for 10 hours: {last['kilobytes'] / 1e3:.0f} MB,", end=" ")
    print(f"longest update {max(hour['longest'] for hour in hours):.2f} s")
    moved = float(np.linalg.norm(np.subtract(last["beacons"], first["beacons"]), axis=1).max())
    return [
        verdict("centimetres that a beacon moved after the first hour", 100 * moved, high=5),
        verdict("times faster than real time, in the slowest hour", 3600 / max(h["seconds"] for h in hours), low=100),
        verdict("time of the tenth hour over the first", last["seconds"] / first["seconds"], high=1.1),
        verdict("peak memory after the tenth hour over the first", last["kilobytes"] / first["kilobytes"], high=1.1),
        verdict("percent of ranges that gave an estimate", sum(h["estimates"] for h in hours) / 36_000, low=99.9),
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("recordings", nargs="*", type=Path)
    parser.add_argument("--only", choices=["gtsam", "scaling", "live"])
    parser.add_argument("--profile", default="release", help="the cargo profile to build")
    arguments = parser.parse_args()
    program, bench = build(arguments.profile)
    met = []
    if arguments.only in (None, "gtsam"):
        with tempfile.TemporaryDirectory() as folder:
            scratch, recordings = Path(folder), [path.resolve() for path in arguments.recordings]
            if not recordings:
                recordings = [scratch / "robot"]
                output(program, "simulate", "robot", "--out", recordings[0])
            for recording in recordings:
                met += beside_gtsam(program, bench, recording, scratch)
    if arguments.only in (None, "scaling"):
        met += scaling(bench)
    if arguments.only in (None, "live"):
        met += live(bench)
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
