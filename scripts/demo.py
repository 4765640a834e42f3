"""Replays a simulated scene through the nodes, and prints what they published beside the truth."""

import json
import shutil
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from demo_options import SCENES, parse
from geometry_msgs.msg import PoseWithCovarianceStamped, Vector3Stamped
from numpy.typing import NDArray
from plumbline.msg import Beacons, Heading, MagCalibration, Mounting
from ros_client import ESTIMATORS, Ros, nanos, plumbline

Array = NDArray[np.float64]
#: The quantity, what was published, the truth, and the error.
Row = tuple[str, str, str, str]

TOPICS = {
    "gravity": (Vector3Stamped, False),
    "heading": (Heading, False),
    "heading/calibration": (MagCalibration, True),
    "vehicle_frame/mounting": (Mounting, True),
    "gait_frame/mounting": (Mounting, True),
    "range_slam/pose": (PoseWithCovarianceStamped, False),
    "range_slam/beacons": (Beacons, True),
}
#: The replay holds still until the demo is listening, and stays to be asked how far it is.
PARAMETERS = {"/**": {"reliable": True}, "/**/replay": {"paused": True, "settle": 0.0, "linger": 600.0}}


def replay(ros: Ros, recording: Path, rate: float) -> dict[str, list[Any]]:
    """Starts all the nodes, and collects what they publish."""
    heard = {topic: ros.listen(topic, kind, latched) for topic, (kind, latched) in TOPICS.items()}
    file = ros.folder / "parameters.yaml"
    file.write_text(json.dumps({node: {"ros__parameters": values} for node, values in PARAMETERS.items()}))
    if shutil.which("ros2"):
        print("  starting the nodes with `ros2 launch plumbline replay.launch.xml`")
        arguments = (f"recording:={recording}", f"rate:={rate}", f"params_file:={file}")
        ros.run("ros2", "launch", "plumbline", "replay.launch.xml", *arguments)
    else:
        print("  starting the nodes directly, since this ROS 2 has no `ros2 launch`")
        ros.start("replay", "--params-file", file, recording=recording, rate=rate)
        for node in ESTIMATORS:
            ros.start(node, "--params-file", file, use_sim_time=True)
    ros.meet([*ESTIMATORS, "replay"])
    ros.await_reports(ESTIMATORS, 1)
    ros.set_parameter("replay", "paused", False)

    quarters = 0

    def finished() -> bool:
        nonlocal quarters
        progress = float(ros.values("replay", "playback").get("progress", 0))
        if sys.stdout.isatty():
            print(f"  replaying: {progress:.0%}", end="\r")
        elif int(4 * progress) > quarters:
            quarters = int(4 * progress)
            print(f"  replaying: {progress:.0%}", flush=True)
        return ros.says("replay", "playback") == "finished"

    ros.wait("the end of the recording", finished, patience=90 + 240 / rate)
    ros.await_reports(ESTIMATORS, 2)
    return heard


def xyz(vector: Any) -> Array:
    return np.array([vector.x, vector.y, vector.z])


def show(vector: Array, digits: int = 2) -> str:
    return " ".join(f"{value:+.{digits}f}" for value in vector)


def degrees_between(first: Array, second: Array) -> str:
    return f"{np.degrees(np.arctan2(np.linalg.norm(np.cross(first, second)), first @ second)):.2f}°"


def truth_at(file: Path, messages: list[Any]) -> Array:
    """The rows of a truth table, interpolated to the messages' stamps."""
    table = np.loadtxt(file, delimiter=",", skiprows=1)
    times = [nanos(message.header.stamp) * 1e-9 for message in messages]
    return np.column_stack([np.interp(times, table[:, 0], column) for column in table[:, 1:].T])


def world_from_sensor(truth: Path, message: Any) -> Array:
    table = np.loadtxt(truth / "truth_attitude.csv", delimiter=",", skiprows=1)
    w, *axis = table[np.abs(table[:, 0] - nanos(message.header.stamp) * 1e-9).argmin(), 1:]
    cross = np.cross(np.eye(3), axis)
    return np.asarray(np.eye(3) + 2 * w * cross + 2 * cross @ cross)


def compare(node: str, heard: dict[str, list[Any]], truth: Path) -> Iterator[Row]:
    facts = json.loads((truth / "truth.json").read_text())
    if node == "gravity":
        last = heard["gravity"][-1]
        found, true = xyz(last.vector), -9.80665 * world_from_sensor(truth, last)[2]
        yield "gravity, m/s²", show(found), show(true), degrees_between(found, true)
    elif node == "heading":
        last = heard["heading"][-1]
        east, north, _ = world_from_sensor(truth, last)[:, 0]
        yaw, true_yaw = np.degrees([last.yaw, np.arctan2(north, east)])
        yield "yaw from east", f"{yaw:+.1f}°", f"{true_yaw:+.1f}°", f"{abs((yaw - true_yaw + 180) % 360 - 180):.2f}°"
        # On level ground, turns show the offset only across the vertical.
        up = np.array(facts["up"])
        offsets = (xyz(heard["heading/calibration"][-1].offset), np.array(facts["offset_tesla"]))
        found, true = (1e6 * (offset - up * (offset @ up)) for offset in offsets)
        yield "level hard iron, µT", show(found, 1), show(true, 1), f"{np.linalg.norm(found - true):.2f} µT"
    elif node == "range_slam":
        yield from compare_map(heard["range_slam/pose"], heard["range_slam/beacons"][-1].beacons, truth)
    else:
        for axis in ("forward", "up"):
            found, true = xyz(getattr(heard[f"{node}/mounting"][-1], axis)), np.array(facts[axis])
            yield f"{axis} axis", show(found), show(true), degrees_between(found, true)


def compare_map(poses: list[Any], beacons: list[Any], truth: Path) -> Iterator[Row]:
    """Ranges do not tell where the map is, so it is first laid rigidly onto the true path, in the plane."""
    path = np.array([xyz(pose.pose.pose.position)[:2] for pose in poses])
    true_path = truth_at(truth / "truth_trajectory.csv", poses)[:, :2]
    left, _, right = np.linalg.svd((path - path.mean(0)).T @ (true_path - true_path.mean(0)))

    def aligned(points: Array) -> Array:
        return np.asarray((points - path.mean(0)) @ left @ right + true_path.mean(0))

    rms = np.sqrt(np.mean(np.sum((aligned(path) - true_path) ** 2, axis=1)))
    yield "last position, m", show(aligned(path)[-1]), show(true_path[-1]), f"{rms:.2f} m rms over the path"
    rows = [line.split(",") for line in (truth / "truth_beacons.csv").read_text().splitlines()[1:]]
    places = {name: np.array([x, y], dtype=float) for name, x, y, _ in rows}
    for beacon in sorted(beacons, key=lambda beacon: beacon.name):
        found, true = aligned(xyz(beacon.position)[:2]), places[beacon.name]
        yield f"beacon {beacon.name}, m", show(found), show(true), f"{np.linalg.norm(found - true):.2f} m"


def demonstrate(scene: str, folder: Path, seed: int, rate: float) -> bool:
    """Tells whether every node that the scene can decide has converged."""
    recording = folder / f"{scene}.mcap"
    print("\n" + plumbline("simulate", scene, "--out", recording, "--seed", seed).split(" in ")[0])
    line = "  {:<14}{:<21}{:<20}{:<20}{}"
    with Ros(folder) as ros:
        heard = replay(ros, recording, rate)
        undecided = [node for node in SCENES[scene] if ros.values(node, "estimate")["converged"] != "true"]
        print(line.format("node", "", "published", "truth", "error"))
        for node in SCENES[scene]:
            if node in undecided:
                print(f"  {node:<14}not converged: {ros.says(node, 'estimate')}")
                continue
            for index, row in enumerate(compare(node, heard, recording.with_suffix(".truth"))):
                print(line.format("" if index else node, *row))
    return not undecided


def main() -> int:
    arguments = parse()
    converged = []
    for scene in arguments.scene or SCENES:
        with tempfile.TemporaryDirectory(prefix="plumbline-demo-") as folder:
            converged.append(demonstrate(scene, Path(folder), arguments.seed, arguments.rate))
    return 0 if all(converged) else 1


if __name__ == "__main__":
    sys.exit(main())
