"""Reading speed beside `rosbags`, and the memory that a 1 GB camera bag takes.

    python benches/reading.py [--part speed|tables|memory] [--profile release] [--scratch DIR]

Speed: ten minutes of the simulated robot, written by `rosbags` in each format. Both readers open the bag and decode
every message, and their counts and sums must agree. The least CPU time of three runs counts; ours includes starting the
process. Both must unpack bz2, which takes most of the time, so there ours is held against that of libbz2 alone.
Tables: 20 s and 10 min of its IMU in each other format, beside its usual reader; needs `pip install pymavlink`.
Memory: the peak resident size of `plumbline run` on that robot's two minutes among 1 GB of images.
Exits 1 if a target is missed.
"""

import argparse
import bz2
import itertools
import json
import math
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from mcap.writer import Writer as McapWriter
from rosbags import rosbag1, rosbag2
from rosbags.highlevel import AnyReader
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin
from rosbags.typesys import Stores, get_typestore

SPEED_TARGET = 10
BZ2_TARGET = 1.3
TABLE_TARGET = 1
TABLE_ROWS = (2000, 60_000)
MEMORY_TARGET_MB = 150
LAPS = 5
IMAGES, WIDTH, HEIGHT = 1100, 640, 480
ROS2, ROS1 = get_typestore(Stores.ROS2_HUMBLE), get_typestore(Stores.ROS1_NOETIC)

# The topic, type, log time and CDR bytes of a message.
Stored = tuple[str, str, int, bytes]
Write = Callable[[Path, Iterable[Stored]], Path]

ONE_VALUE: dict[str, Callable[[Any], float]] = {
    "/imu/data_raw": lambda message: message.linear_acceleration.x,
    "/imu/mag": lambda message: message.magnetic_field.x,
    "/gps/fix": lambda message: message.latitude,
    "/gps/vel": lambda message: message.twist.linear.x,
    "/odom": lambda message: message.pose.pose.position.x,
    "/range": lambda message: message.range,
}


def build(profile: str, *target: str) -> str:
    command = ["cargo", "build", "--profile", profile, "--message-format", "json-render-diagnostics", *target]
    output = subprocess.run(command, cwd=Path(__file__).parent, check=True, stdout=subprocess.PIPE, text=True).stdout
    artifacts = (json.loads(line) for line in output.splitlines())
    return next(
        str(one["executable"]) for one in artifacts if one.get("executable") and one["target"]["name"] == target[1]
    )


def simulate(plumbline: str, folder: Path) -> list[Stored]:
    subprocess.run([plumbline, "simulate", "robot", "--out", folder / "robot.mcap"], check=True, capture_output=True)
    with AnyReader([folder / "robot.mcap"]) as reader:
        stored = [(c.topic, c.msgtype, logged, bytes(data)) for c, logged, data in reader.messages()]
    # Without the `variance` that a Range has gained, which ROS 1 lacks.
    return [(topic, kind, logged, data[:-4] if topic == "/range" else data) for topic, kind, logged, data in stored]


def ros2(storage: str, mode: str) -> Write:
    def write(path: Path, messages: Iterable[Stored]) -> Path:
        writer = rosbag2.Writer(path, version=9, storage_plugin=StoragePlugin[storage])
        writer.set_compression(CompressionMode[mode], CompressionFormat.ZSTD)
        connections = {}
        with writer:
            for topic, kind, logged, data in messages:
                if topic not in connections:
                    connections[topic] = writer.add_connection(topic, kind, typestore=ROS2)
                writer.write(connections[topic], logged, data)
        return path

    return write


def ros1(compression: str | None) -> Write:
    def write(path: Path, messages: Iterable[Stored]) -> Path:
        writer = rosbag1.Writer(path.with_suffix(".bag"))
        if compression:
            writer.set_compression(rosbag1.Writer.CompressionFormat[compression])
        connections = {}
        with writer:
            for topic, kind, logged, data in messages:
                if topic not in connections:
                    connections[topic] = writer.add_connection(topic, kind, typestore=ROS1)
                writer.write(connections[topic], logged, ROS2.cdr_to_ros1(data, kind))
        return writer.path

    return write


def one_chunk(path: Path, messages: Iterable[Stored]) -> Path:
    with path.open("wb") as file:
        writer, channels = McapWriter(file, chunk_size=1 << 40), {}
        writer.start()
        for topic, kind, logged, data in messages:
            if topic not in channels:
                channels[topic] = writer.register_channel(topic, "cdr", writer.register_schema(kind, "", b""))
            writer.add_message(channels[topic], logged, data, logged)
        writer.finish()  # type: ignore[no-untyped-call]
    return path


FORMATS: dict[str, Write] = {
    "MCAP": ros2("MCAP", "NONE"),
    "MCAP, zstd chunks": ros2("MCAP", "STORAGE"),
    "MCAP, zstd file": ros2("MCAP", "FILE"),
    "MCAP, zstd messages": ros2("MCAP", "MESSAGE"),
    "sqlite3": ros2("SQLITE3", "NONE"),
    "sqlite3, zstd file": ros2("SQLITE3", "FILE"),
    "ROS 1": ros1(None),
    "ROS 1, lz4": ros1("LZ4"),
    "ROS 1, bz2": ros1("BZ2"),
}
CAMERA_FORMATS = {name: FORMATS[name] for name in ["MCAP", "MCAP, zstd file", "sqlite3", "sqlite3, zstd file", "ROS 1"]}
CAMERA_FORMATS["MCAP, one zstd chunk"] = one_chunk


def read_with_rosbags(path: Path) -> tuple[int, float, float]:
    start, count, total = time.process_time(), 0, 0.0
    with AnyReader([path]) as reader:
        for connection, _, data in reader.messages():
            total += ONE_VALUE[connection.topic](reader.deserialize(data, connection.msgtype))
            count += 1
    return count, total, time.process_time() - start


def read_with_plumbline(reader: str, path: Path) -> tuple[int, float, float]:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    count, total = subprocess.run([reader, path], check=True, capture_output=True).stdout.split()
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return int(count), float(total), after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def unpack_alone(path: Path) -> float:
    with rosbag1.Reader(path) as reader:
        data = path.read_bytes()
        chunks = [data[chunk.datapos : chunk.datapos + chunk.datasize] for chunk in reader.chunks.values()]
    start = time.process_time()
    for chunk in chunks:
        bz2.decompress(chunk)
    return time.process_time() - start


def speed(reader: str, scene: list[Stored], folder: Path) -> bool:
    span = scene[-1][2] - scene[0][2] + 10**7
    messages = [(topic, kind, logged + lap * span, data) for lap in range(LAPS) for topic, kind, logged, data in scene]
    print(f"{len(messages)} messages\n{'':22}{'rosbags':>10}{'plumbline':>11}{'ratio':>7}")
    met = True
    for number, (name, write) in enumerate(FORMATS.items()):
        path = write(folder / f"speed{number}", messages)
        count, total, seconds = min((read_with_rosbags(path) for _ in range(3)), key=lambda run: run[2])
        our_count, our_total, ours = min((read_with_plumbline(reader, path) for _ in range(3)), key=lambda run: run[2])
        if our_count != count or not math.isclose(our_total, total, rel_tol=1e-9):
            sys.exit(f"{name}: {our_count} messages with the sum {our_total}, but rosbags has {count} and {total}")
        ratio = seconds / ours
        good, remark = ratio >= SPEED_TARGET, ""
        if name.endswith("bz2"):
            share = ours / min(unpack_alone(path) for _ in range(3))
            good, remark = share <= BZ2_TARGET, f"  {share:.2f} times the unpacking alone"
        met &= good
        remark += "" if good else "  MISSED"
        print(f"{name:22}{seconds * 1e3:7.0f} ms{ours * 1e3:8.1f} ms{ratio:7.1f}{remark}", flush=True)
    return met


def tables(reader: str, scene: list[Stored], folder: Path) -> bool:
    from reading_tables import FORMS

    imus = [ROS2.deserialize_cdr(data, kind) for topic, kind, _, data in scene if topic == "/imu/data_raw"]
    vectors = [[getattr(imu, name) for name in ("linear_acceleration", "angular_velocity")] for imu in imus]
    samples = [[getattr(vector, axis) for vector in pair for axis in "xyz"] for pair in vectors]
    print(f"{'':22}{'rows':>7}{'peer':>10}{'plumbline':>11}{'ratio':>7}")
    met = True
    for (name, (file, write, peer)), count in itertools.product(FORMS.items(), TABLE_ROWS):
        write(folder / file, [[row / 100, *samples[row % len(samples)]] for row in range(count)])
        values, seconds = min((timed(peer, folder / file) for _ in range(3)), key=lambda run: run[1])
        runs = (read_with_plumbline(reader, folder / file) for _ in range(3))
        our_count, our_total, ours = min(runs, key=lambda run: run[2])
        if our_count != len(values) or not math.isclose(our_total, sum(values), rel_tol=1e-9):
            sys.exit(f"{name}: {our_count} rows with the sum {our_total}, not {len(values)} with {sum(values)}")
        good = seconds / ours >= TABLE_TARGET or count < max(TABLE_ROWS)
        met &= good
        figures = f"{count:7}{seconds * 1e3:7.0f} ms{ours * 1e3:8.1f} ms{seconds / ours:7.1f}"
        print(f"{name:22}{figures}{'' if good else '  MISSED'}", flush=True)
    return met


def timed(read: Callable[[Path], list[float]], path: Path) -> tuple[list[float], float]:
    start = time.process_time()
    return read(path), time.process_time() - start


def with_images(scene: list[Stored]) -> Iterator[Stored]:
    """Noise, which no compression shrinks."""
    types, random = ROS2.types, np.random.default_rng(0)
    header = types["std_msgs/msg/Header"](types["builtin_interfaces/msg/Time"](0, 0), "camera")
    for number, message in enumerate(scene):
        yield message
        if number % (len(scene) // IMAGES) == 0:
            pixels = np.frombuffer(random.bytes(3 * WIDTH * HEIGHT), np.uint8)
            image = types["sensor_msgs/msg/Image"](header, HEIGHT, WIDTH, "rgb8", 0, 3 * WIDTH, pixels)
            yield "/camera", image.__msgtype__, message[2], bytes(ROS2.serialize_cdr(image, image.__msgtype__))


def peak_megabytes(command: list[str]) -> float:
    """From a fresh interpreter, since a child starts with the peak of the process that forked it."""
    script = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    return (
        int(subprocess.run([sys.executable, "-Sc", script, *command], check=True, stdout=subprocess.PIPE).stdout)
        * 1024
        / 1e6
    )


def memory(plumbline: str, scene: list[Stored], folder: Path) -> bool:
    print(f"{'':22}{'bag':>10}{'peak':>11}")
    met = True
    for name, write in CAMERA_FORMATS.items():
        place = folder / "camera"
        place.mkdir()
        path = write(place / "bag", with_images(scene))
        size = sum(file.stat().st_size for file in place.rglob("*") if file.is_file())
        peak = peak_megabytes([plumbline, "run", str(path), "--out", str(place / "out")])
        streams = json.loads((place / "out/summary.json").read_text())["input"]
        if sum(stream["received"] for role, stream in streams.items() if role != "notes") != len(scene):
            sys.exit(f"{name}: not every message was read: {streams}")
        shutil.rmtree(place)
        met &= peak < MEMORY_TARGET_MB
        print(f"{name:22}{size / 1e9:7.2f} GB{peak:8.0f} MB{'' if peak < MEMORY_TARGET_MB else '  MISSED'}", flush=True)
    return met


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--part", choices=["speed", "tables", "memory"], help="run just this part")
    parser.add_argument("--profile", default="release", help="the cargo profile to build")
    parser.add_argument("--scratch", type=Path, help="a folder with 3 GB of room")
    arguments = parser.parse_args()
    plumbline, met = build(arguments.profile, "--bin", "plumbline"), True
    with tempfile.TemporaryDirectory(dir=arguments.scratch) as scratch:
        scene = simulate(plumbline, Path(scratch))
        for name, part in ("speed", speed), ("tables", tables):
            if arguments.part in (None, name):
                met &= part(build(arguments.profile, "--bench", "reading"), scene, Path(scratch))
        if arguments.part in (None, "memory"):
            met &= memory(plumbline, scene, Path(scratch))
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
