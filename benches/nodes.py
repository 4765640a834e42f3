"""Loss, latency, CPU and memory of the nodes under a 1 kHz IMU, beside a bare r2r node that only republishes.

    source scripts/env.bash && use_package release && python3 benches/nodes.py

Each node runs alone, with best-effort input and a subscriber on its main output. The input is the simulated walker,
resampled. Latency runs from the client's call of `publish` to the time at which DDS takes the node's output.
Exits 1 on a missed target.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from geometry_msgs.msg import Vector3, Vector3Stamped
from numpy.typing import NDArray
from plumbline.srv import SetMounting
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import Imu, MagneticField

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT / "scripts"))

from ros_client import ESTIMATORS, Process, Ros, nanos, plumbline  # noqa: E402

IMU_HZ, MAG_HZ = 1000, 50
OUTPUTS = {
    "bare": ("imu/data", Imu),
    "gravity": ("gravity", Vector3Stamped),
    "heading": ("imu/data", Imu),
    "vehicle_frame": ("imu/data_vehicle", Imu),
    "gait_frame": ("imu/data_body", Imu),
}
MOST_RATIO = 1.5
MOST_IDLE = 0.01
#: Bytes that a node may gain in the second half of the run: less than 35 a message.
MOST_GROWTH = 2**20
IDLE_SECONDS = 10.0


@dataclass
class Load:
    lost: int
    answered: int
    #: The median and the 99th percentile, in seconds.
    latency: tuple[float, float]
    #: The share of one core.
    cpu: float
    resident: int
    growth: int


def resampled(file: Path, rate: int, seconds: float) -> list[list[float]]:
    table: NDArray[np.float64] = np.loadtxt(file, delimiter=",", skiprows=1)
    times = table[0, 0] + np.arange(round(rate * seconds)) / rate % (table[-1, 0] - table[0, 0])
    return list(np.column_stack([np.interp(times, table[:, 0], column) for column in table[:, 1:].T]).tolist())


def start(ros: Ros, name: str, bare: Path, scene: Path) -> Process:
    if name == "bare":
        return ros.run(bare)
    process = ros.start(name, **({"assume_calibrated": True} if name == "heading" else {}))
    if name.endswith("_frame"):
        truth = json.loads((scene / "truth.json").read_text())
        axes = {axis: Vector3(**dict(zip("xyz", truth[axis], strict=True))) for axis in ("forward", "left", "up")}
        ros.call(f"/{name}/set_mounting", SetMounting, **axes)
    return process


def load(ros: Ros, name: str, bare: Path, scene: Path, seconds: float) -> Load:
    topic, kind = OUTPUTS[name]
    imus, mags = ros.publisher("imu/data_raw", Imu, True), ros.publisher("imu/mag", MagneticField, True)
    output = ros.node.create_subscription(kind, topic, print, 5000)
    samples = resampled(scene / "imu.csv", IMU_HZ, seconds)
    offset = json.loads((scene / "truth.json").read_text())["offset_tesla"]
    fields = (np.array(resampled(scene / "mag.csv", MAG_HZ, seconds + 1)) - offset).tolist()
    process = start(ros, name, bare, scene)
    ros.wait("the node", lambda: imus.get_subscription_count() and ros.node.count_publishers(topic))
    # The bare node has no service by which to tell that it has found the client too.
    time.sleep(2)

    imu, mag = Imu(), MagneticField()
    acceleration, rate, field = imu.linear_acceleration, imu.angular_velocity, mag.magnetic_field
    sent: list[int] = []
    taken: list[Any] = []

    def take() -> None:
        with output.handle:
            while message := output.handle.take_message(kind, True):
                taken.append(message)

    began, cpu_before, halfway = time.monotonic(), process.cpu_seconds(), 0
    for tick, sample in enumerate(samples):
        acceleration.x, acceleration.y, acceleration.z, rate.x, rate.y, rate.z = sample
        time.sleep(max(0.0, began + tick / IMU_HZ - time.monotonic()))
        sent.append(time.time_ns())
        imu.header.stamp.sec, imu.header.stamp.nanosec = divmod(sent[-1], 10**9)
        imus.publish(imu)
        if tick % (IMU_HZ // MAG_HZ) == 0:
            # Half a period later, so that neither this nor taking the output delays the sample just sent.
            time.sleep(0.5 / IMU_HZ)
            field.x, field.y, field.z = fields[tick * MAG_HZ // IMU_HZ]
            mag.header.stamp = imu.header.stamp
            mags.publish(mag)
            take()
        if tick == len(samples) // 2:
            halfway = process.resident_bytes()
    cpu = (process.cpu_seconds() - cpu_before) / (time.monotonic() - began)
    time.sleep(2)
    take()
    ros.take()

    stamps = np.array([nanos(deserialize_message(raw, kind).header.stamp) for raw, _ in taken])
    delays = (np.array([info["source_timestamp"] for _, info in taken]) - stamps) * 1e-9
    # An estimator may be silent until it has converged, so its own count tells what reached it.
    reached = len(taken) if name in ("bare", "gravity") else int(ros.values(name, "input")["imu.used"])
    latency = float(np.median(delays)), float(np.percentile(delays, 99))
    resident = process.resident_bytes()
    return Load(len(sent) - reached, len(taken), latency, cpu, resident, resident - halfway)


def idle(ros: Ros) -> dict[str, float]:
    processes = {name: ros.start(name) for name in ESTIMATORS}
    ros.await_reports(ESTIMATORS, 5)
    before = {name: process.cpu_seconds() for name, process in processes.items()}
    time.sleep(IDLE_SECONDS)
    return {name: (process.cpu_seconds() - before[name]) / IDLE_SECONDS for name, process in processes.items()}


def build_bare(profile: str) -> Path:
    command = ["cargo", "build", "--quiet", "--features", "ros", "--example", "bare_node", "--profile", profile]
    subprocess.run(command, cwd=ROOT, check=True)
    target = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target"))
    return target / ("debug" if profile == "dev" else profile) / "examples/bare_node"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seconds", type=float, default=60.0, help="how long each node is loaded")
    parser.add_argument("--profile", default="release", help="the cargo profile that `use_package` was given")
    arguments = parser.parse_args()
    bare = build_bare(arguments.profile)
    loads, missed = {}, []
    with tempfile.TemporaryDirectory() as folder:
        scene = Path(folder) / "walker"
        plumbline("simulate", "walker", "--out", scene)
        print("node           lost  outputs  latency µs (ratio)   99 % µs  CPU % (ratio)   memory MB")
        for name in OUTPUTS:
            with Ros(Path(folder)) as ros:
                loads[name] = found = load(ros, name, bare, scene, arguments.seconds)
            slower, dearer = found.latency[0] / loads["bare"].latency[0], found.cpu / loads["bare"].cpu
            print(
                f"{name:<14}{found.lost:>5}{found.answered:>9}  {f'{1e6 * found.latency[0]:.0f} ({slower:.2f})':<20}"
                f"{1e6 * found.latency[1]:>8.0f}  {f'{100 * found.cpu:.1f} ({dearer:.2f})':<16}"
                f"{found.resident / 1e6:.1f} ({found.growth / 1e6:+.2f} in the second half)",
                flush=True,
            )
            misses = {"loss": found.lost, "latency": slower > MOST_RATIO, "CPU": dearer > MOST_RATIO}
            misses["memory"] = found.growth > MOST_GROWTH
            missed += [f"{name} {target}" for target, miss in misses.items() if miss and name != "bare"]
        with Ros(Path(folder)) as ros:
            shares = idle(ros)
    print("idle CPU %: " + ", ".join(f"{name} {100 * share:.2f}" for name, share in shares.items()))
    missed += [f"{name} idle CPU" for name, share in shares.items() if share >= MOST_IDLE]
    print(f"missed: {', '.join(missed)}" if missed else "every target is met")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
