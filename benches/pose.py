#!/usr/bin/env python3
"""Times range_slam with an IMU beside GTSAM (`pip install gtsam numpy`), and exits with 1 where a target is missed.

A recording is a folder with ranges.csv, imu.csv and the truth_*.csv of trajectory, attitude, beacons and tags;
without any, the simulated drone is used. GTSAM gets a pose and a velocity ten times a second, preintegrated
IMU factors between them, one bias, and every range at the nearest pose, with the true lever arm and a Huber
loss. It is tuned against the truth and started at it, and only its one Levenberg-Marquardt solve is timed.
Ours is the whole process, which knows neither beacons nor lever arm. Every time is the least CPU time of
several runs, which the two take in turns.
"""

import argparse
import csv
import resource
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import gtsam
import numpy as np

from range_slam import REPEATS, Floats, build, output, verdict

GRAVITY = 9.80665
# Seconds between GTSAM's poses. One for each round of ranges would take it longer.
PERIOD = 0.1
# The noise densities of accelerometer and gyro, in m/s^1.5 and rad/s^0.5, among which GTSAM's are chosen.
NOISES = ((0.003, 0.0003), (0.01, 0.001), (0.03, 0.003), (0.1, 0.003))


def at(times: Floats, table: Floats) -> Floats:
    """The other columns of a table whose first is the time."""
    return np.column_stack([np.interp(times, table[:, 0], column) for column in table[:, 1:].T])


@dataclass
class Recording:
    """The tables, each with its time first, and the times of GTSAM's poses."""

    names: list[str]
    ranges: Floats
    imu: Floats
    path: Floats
    attitude: Floats
    beacons: dict[str, Floats]
    lever_arm: Floats
    times: Floats

    @classmethod
    def read(cls, folder: Path) -> "Recording":
        def rows(name: str) -> list[list[str]]:
            with (folder / f"{name}.csv").open(newline="", encoding="utf-8") as file:
                return list(csv.reader(file))[1:]

        imu, path, attitude = (np.array(rows(name), float) for name in ("imu", "truth_trajectory", "truth_attitude"))
        # A rotation has two quaternions, and only neighbours can be interpolated.
        attitude[1:, 1:] *= np.cumprod(np.sign(np.sum(attitude[1:, 1:] * attitude[:-1, 1:], axis=1)))[:, None]
        measured = rows("ranges")
        ranges = np.array([[row[0], row[2]] for row in measured], float)
        times = np.arange(max(imu[0, 0], ranges[0, 0]), min(imu[-1, 0], ranges[-1, 0]), PERIOD)
        beacons = {row[0]: np.array(row[1:4], float) for row in rows("truth_beacons")}
        lever_arm = np.array(rows("truth_tags")[0][1:4], float)
        return cls([row[1] for row in measured], ranges, imu, path, attitude, beacons, lever_arm, times)

    def noise(self) -> float:
        distances = np.linalg.norm(at(self.ranges[:, 0], self.path) - [self.beacons[n] for n in self.names], axis=1)
        return 1.4826 * float(np.median(np.abs(self.ranges[:, 1] - distances)))

    def error(self, path: Floats) -> float:
        """The RMS distance of the tag from the truth after the best yaw and shift, in metres."""
        ours, theirs = (places - places.mean(0) for places in (path, at(self.times, self.path)))
        level, true_level = ours[:, 0] + 1j * ours[:, 1], theirs[:, 0] + 1j * theirs[:, 1]
        turned = level * np.exp(1j * np.angle(np.vdot(level, true_level)))
        return float(np.sqrt(np.mean(np.abs(turned - true_level) ** 2 + (ours[:, 2] - theirs[:, 2]) ** 2)))


def preintegrated(data: Recording, start: float, end: float, settings: Any) -> Any:
    """At least two steps, since one alone has a singular covariance."""
    inside = data.imu[np.searchsorted(data.imu[:, 0], start) : np.searchsorted(data.imu[:, 0], end), 0]
    edges = np.unique([start, *inside, (start + end) / 2, end])
    total = gtsam.PreintegratedImuMeasurements(settings)
    for reading, seconds in zip(at((edges[1:] + edges[:-1]) / 2, data.imu), np.diff(edges), strict=True):
        total.integrateMeasurement(reading[:3], reading[3:6], seconds)
    return total


def gtsam_problem(data: Recording, noises: tuple[float, float]) -> tuple[Any, Any]:
    """The graph and its start. All factors are GTSAM's own, so that no Python runs inside the solve."""
    x, v, p = gtsam.symbol_shorthand.X, gtsam.symbol_shorthand.V, gtsam.symbol_shorthand.L
    models, bias, noise = gtsam.noiseModel, gtsam.symbol_shorthand.B(0), data.noise()
    graph, start = gtsam.NonlinearFactorGraph(), gtsam.Values()
    keys = {name: p(index) for index, name in enumerate(data.beacons)}
    for name, place in data.beacons.items():
        start.insert(keys[name], place)
        graph.add(gtsam.PriorFactorPoint3(keys[name], place, models.Isotropic.Sigma(3, 100 * noise)))
    start.insert(bias, gtsam.imuBias.ConstantBias())
    spread = models.Diagonal.Sigmas(np.repeat([0.5, 0.02], 3))
    graph.add(gtsam.PriorFactorConstantBias(bias, gtsam.imuBias.ConstantBias(), spread))

    turns = [gtsam.Rot3.Quaternion(*(q / np.linalg.norm(q))) for q in at(data.times, data.attitude)]
    places = at(data.times, data.path) - [turn.rotate(data.lever_arm) for turn in turns]
    for state, velocity in enumerate(np.gradient(places, PERIOD, axis=0)):
        start.insert(x(state), gtsam.Pose3(turns[state], places[state]))
        start.insert(v(state), velocity)
    settings = gtsam.PreintegrationParams.MakeSharedU(GRAVITY)
    settings.setAccelerometerCovariance(np.eye(3) * noises[0] ** 2)
    settings.setGyroscopeCovariance(np.eye(3) * noises[1] ** 2)
    settings.setIntegrationCovariance(np.eye(3) * 1e-8)
    for state in range(len(data.times) - 1):
        between = preintegrated(data, data.times[state], data.times[state + 1], settings)
        graph.add(gtsam.ImuFactor(x(state), v(state), x(state + 1), v(state + 1), bias, between))

    huber = models.Robust.Create(models.mEstimator.Huber.Create(1.345), models.Isotropic.Sigma(1, noise))
    tag = gtsam.Pose3(gtsam.Rot3(), data.lever_arm)
    for name, (stamp, distance) in zip(data.names, data.ranges, strict=True):
        if 0 <= (state := round((stamp - data.times[0]) / PERIOD)) < len(data.times):
            graph.add(gtsam.RangeFactorWithTransform3D(x(state), keys[name], distance, huber, tag))
    return graph, start


def gtsam_solve(data: Recording, problem: tuple[Any, Any]) -> tuple[float, float]:
    """Its seconds and its path error."""
    began = time.process_time()
    result = gtsam.LevenbergMarquardtOptimizer(*problem, gtsam.LevenbergMarquardtParams()).optimize()
    seconds = time.process_time() - began
    poses = (result.atPose3(gtsam.symbol_shorthand.X(state)) for state in range(len(data.times)))
    return seconds, data.error(np.array([pose.transformFrom(data.lever_arm) for pose in poses]))


def run(program: Path, folder: Path, out: Path, which: str) -> float:
    """The CPU seconds of one pass, from the start of the process to its end."""
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    output(program, "run", folder, "--out", out, "--only", "range_slam", "--pass", which, "--no-report")
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def poses(file: Path) -> Floats:
    """Time and position of the rows that have an orientation."""
    with file.open(newline="", encoding="utf-8") as lines:
        rows = [[row[key] for key in "txyz"] for row in csv.DictReader(lines) if row.get("qw")]
    if not rows:
        sys.exit(f"{file.name} has no orientation, so the IMU was not used and there is nothing to compare")
    return np.array(rows, float)


def beside_gtsam(program: Path, folder: Path, out: Path) -> bool:
    data = Recording.read(folder)
    problem = min((gtsam_problem(data, noises) for noises in NOISES), key=lambda tried: gtsam_solve(data, tried)[1])
    turns = [(gtsam_solve(data, problem), run(program, folder, out, "smoothed")) for _ in range(REPEATS)]
    (peer, peer_error), whole = min(theirs for theirs, _ in turns), min(ours for _, ours in turns)
    whole_error = data.error(at(data.times, poses(out / "trajectory_smoothed.csv")))
    print(f"{folder.name}, {len(data.ranges)} ranges and {len(data.imu)} samples of the IMU")
    print(f"  {'GTSAM, one solve from the truth':40}{1e3 * peer:8.1f} ms, path error {peer_error:.3f} m")
    print(f"  {'ours, the whole blind process':40}{1e3 * whole:8.1f} ms, path error {whole_error:.3f} m")
    return verdict("whole process over GTSAM's solve", whole / peer, high=1)


def live(program: Path, drone: Path, out: Path) -> bool:
    seconds = min(run(program, drone, out, "live") for _ in range(REPEATS))
    stamps, first = Recording.read(drone).imu[:, 0], poses(out / "trajectory.csv")[0, 0]
    duration = stamps[-1] - stamps[0]
    print(f"live, the drone's {duration:.0f} s with an IMU at {len(stamps) / duration:.0f} Hz:", end=" ")
    print(f"{1e3 * seconds:.0f} ms, with a full pose after {first - stamps[0]:.0f} s")
    return verdict("times faster than real time", duration / seconds, low=50)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("recordings", nargs="*", type=Path)
    parser.add_argument("--only", choices=["gtsam", "live"])
    parser.add_argument("--program", type=Path, help="a `plumbline` to time, in place of a release build of this tree")
    arguments = parser.parse_args()
    program, met = (arguments.program or build("release")[0]).resolve(), []
    with tempfile.TemporaryDirectory() as folder:
        drone, out = Path(folder) / "drone", Path(folder) / "out"
        output(program, "simulate", "drone", "--out", drone)
        if arguments.only in (None, "gtsam"):
            met += [beside_gtsam(program, recording.resolve(), out) for recording in arguments.recordings or [drone]]
        if arguments.only in (None, "live"):
            met.append(live(program, drone, out))
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
