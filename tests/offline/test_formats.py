"""One scene, written by `rosbags` and `mcap` in every format, gives the results of its CSV files."""

import csv
import functools
import json
import math
import os
import subprocess
from decimal import Decimal
from pathlib import Path

import numpy as np
import pytest
from mcap.writer import CompressionType
from mcap.writer import Writer as McapWriter
from rosbags import rosbag1, rosbag2
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

SECONDS = 20
REAL_BAGS = Path(os.environ.get("PLUMBLINE_DATA", Path(__file__).parents[3] / "shared/data")) / "bags"
VENDOR_TYPES = {
    "acme/msg/Echo": "uint8 GOOD=2\nuint8 state\nstring peer\nfloat64 far",
    "acme/msg/Round": "uint16 battery\nacme/Echo[] echoes",
    "plumbline/msg/BeaconRange": "string beacon\nfloat64 range",
    "plumbline/msg/Ranges": "std_msgs/Header header\nplumbline/BeaconRange[] ranges",
}


def plumbline(*arguments):
    done = subprocess.run([os.environ["PLUMBLINE"], *map(str, arguments)], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout


def results(recording, out, *flags):
    """The text of every result table, and the summary without the names of the sources."""
    plumbline("run", recording, "--out", out, "--no-report", *flags)
    summary = json.loads((out / "summary.json").read_text())
    del summary["input"]["notes"]
    for stream in summary["input"].values():
        del stream["source"]
    return {"summary": summary} | {file.name: file.read_text() for file in out.glob("*.csv")}


def assert_same(found, expected):
    assert found.keys() == expected.keys()
    assert [name for name in expected if found[name] != expected[name]] == []


@pytest.fixture(scope="module")
def scene(tmp_path_factory):
    """The folder of a short scene with ranges in single precision, its rows in order of time, and its results."""
    folder = tmp_path_factory.mktemp("scene")
    plumbline("simulate", "robot", "--out", folder / "csv")
    rows = []
    for name in ["imu", "mag", "gnss", "odom", "ranges"]:
        file = folder / "csv" / f"{name}.csv"
        table = list(csv.DictReader(file.read_text().splitlines()))
        table = [row for row in table if float(row["t"]) < float(table[0]["t"]) + SECONDS]
        if name == "ranges":
            table = [row | {"range": repr(float(np.float32(row["range"])))} for row in table]
        file.write_text("".join(",".join(row) + "\n" for row in [table[0], *(row.values() for row in table)]))
        rows += [(int(Decimal(row["t"]) * 10**9), name, row) for row in table]
    expected = results(folder / "csv", folder / "out")
    assert all(expected["summary"]["input"][role]["used"] for role in ["imu", "mag", "fix", "vel", "odom", "range"])
    assert expected["trajectory_smoothed.csv"].count("\n") > 5 * SECONDS
    return sorted(rows, key=lambda row: row[0]), expected


@functools.cache
def types(distribution):
    store = get_typestore(distribution)
    for name, text in VENDOR_TYPES.items():
        store.register(get_types_from_msg(text, name))
    return store


def messages(rows, store, mag="MagneticField", ranges="Range"):
    """The topic, log time and message for each row."""

    def make(type_name, **fields):
        kind = store.types[type_name.replace("/", "/msg/")]
        return kind(**{name: value for name, value in fields.items() if name in kind.__dataclass_fields__})

    def vector(*values, kind="Vector3"):
        return make(f"geometry_msgs/{kind}", **dict(zip("xyzw", map(float, values), strict=False)))

    def twist(*linear):
        return make("geometry_msgs/Twist", linear=vector(*linear), angular=vector(0, 0, 0))

    for time, name, row in rows:
        stamp = make("builtin_interfaces/Time", sec=time // 10**9, nanosec=time % 10**9)
        header = make("std_msgs/Header", seq=0, stamp=stamp, frame_id=row.get("beacon", "imu_link"))
        if name == "imu":
            fields = {
                "orientation": vector(0, 0, 0, 1, kind="Quaternion"),
                "angular_velocity": vector(row["gx"], row["gy"], row["gz"]),
                "linear_acceleration": vector(row["ax"], row["ay"], row["az"]),
            }
            covariances = {f"{field}_covariance": np.zeros(9) for field in fields}
            yield "/imu/data_raw", time, make("sensor_msgs/Imu", header=header, **fields, **covariances)
        elif name == "mag":
            field = vector(row["mx"], row["my"], row["mz"])
            kind = "sensor_msgs/MagneticField" if mag == "MagneticField" else "geometry_msgs/Vector3Stamped"
            fields = {"vector": field, "magnetic_field": field, "magnetic_field_covariance": np.zeros(9)}
            yield "/imu/mag", time, make(kind, header=header, **fields)
        elif name == "gnss":
            sigmas = [float(row.get(f"{axis}_sigma", 0)) for axis in ["horizontal", "horizontal", "vertical"]]
            fields = {key: float(row[key]) for key in ["latitude", "longitude", "altitude"]}
            fields |= {"position_covariance": np.diag(np.square(sigmas)).ravel(), "position_covariance_type": 0}
            status = make("sensor_msgs/NavSatStatus", status=0, service=1)
            yield "/gps/fix", time, make("sensor_msgs/NavSatFix", header=header, status=status, **fields)
            speed, course = float(row["speed"]), math.radians(float(row["course"]))
            enu = twist(speed * math.sin(course), speed * math.cos(course), row["climb"])
            yield "/gps/vel", time, make("geometry_msgs/TwistStamped", header=header, twist=enu)
        elif name == "odom":
            position = vector(row["x"], row["y"], row["z"], kind="Point")
            orientation = vector(row["qx"], row["qy"], row["qz"], row["qw"], kind="Quaternion")
            pose = make("geometry_msgs/Pose", position=position, orientation=orientation)
            fields = {
                "pose": make("geometry_msgs/PoseWithCovariance", pose=pose, covariance=np.zeros(36)),
                "twist": make("geometry_msgs/TwistWithCovariance", twist=twist(0, 0, 0), covariance=np.zeros(36)),
            }
            yield "/odom", time, make("nav_msgs/Odometry", header=header, child_frame_id="base_link", **fields)
        elif ranges == "Range":
            fields = dict.fromkeys(["radiation_type", "field_of_view", "min_range", "max_range", "variance"], 0)
            yield "/range", time, make("sensor_msgs/Range", header=header, range=float(row["range"]), **fields)
        elif ranges == "Ranges":
            one = make("plumbline/BeaconRange", beacon=row["beacon"], range=float(row["range"]))
            yield "/ranges", time, make("plumbline/Ranges", header=header, ranges=[one])
        else:
            good = make("acme/Echo", state=2, peer=row["beacon"], far=float(row["range"]) * 4)
            stale = make("acme/Echo", state=1, peer="ghost", far=1.0)
            yield "/radio", time, make("acme/Round", battery=7, echoes=[stale, good])


def fill(writer, store, serialize, stream):
    connections = {}
    with writer:
        for topic, time, message in stream:
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, message.__msgtype__, typestore=store)
            writer.write(connections[topic], time, serialize(message, message.__msgtype__))


def write_ros2(path, rows, storage="MCAP", mode="NONE", distribution=Stores.ROS2_JAZZY, little=True, **kinds):
    store = types(distribution)
    writer = rosbag2.Writer(path, version=9 if little else 8, storage_plugin=StoragePlugin[storage])
    writer.set_compression(CompressionMode[mode], CompressionFormat.ZSTD)
    fill(writer, store, functools.partial(store.serialize_cdr, little_endian=little), messages(rows, store, **kinds))
    return path


def write_ros1(path, rows, compression=None, **kinds):
    store = types(Stores.ROS1_NOETIC)
    writer = rosbag1.Writer(path.with_suffix(".bag"))
    if compression:
        writer.set_compression(rosbag1.Writer.CompressionFormat[compression])
    fill(writer, store, store.serialize_ros1, messages(rows, store, **kinds))
    return writer.path


def write_bare_mcap(path, rows, encoding="cdr", **options):
    store = types(Stores.ROS2_JAZZY if encoding == "cdr" else Stores.ROS1_NOETIC)
    serialize = store.serialize_cdr if encoding == "cdr" else store.serialize_ros1
    with path.open("wb") as file:
        writer, channels = McapWriter(file, **options), {}
        writer.start()
        for topic, time, message in messages(rows, store):
            if topic not in channels:
                schema = writer.register_schema(message.__msgtype__, "", b"")
                channels[topic] = writer.register_channel(topic, encoding, schema)
            writer.add_message(channels[topic], time, bytes(serialize(message, message.__msgtype__)), time)
        writer.finish()
    return path


def write_split(path, rows):
    path.mkdir()
    for number, start in enumerate(range(0, len(rows), 1000)):
        write_ros1(path / f"run_2026-01-01-00-00-{number:02}_{number}", rows[start : start + 1000])
    return path


FORMATS = {
    **{
        f"{storage}_{mode}".lower(): functools.partial(write_ros2, storage=storage, mode=mode)
        for storage in ["MCAP", "SQLITE3"]
        for mode in ["NONE", "FILE", "MESSAGE"]
    },
    "mcap_zstd_chunks": functools.partial(write_ros2, mode="STORAGE", ranges="Ranges"),
    "humble_big_endian": functools.partial(write_ros2, distribution=Stores.ROS2_HUMBLE, little=False),
    "bare_db3": lambda path, rows: next(write_ros2(path, rows, "SQLITE3").glob("*.db3")),
    "bare_mcap_lz4": functools.partial(write_bare_mcap, compression=CompressionType.LZ4),
    "bare_mcap_no_chunks": functools.partial(write_bare_mcap, use_chunking=False, use_statistics=False),
    "bare_mcap_of_ros1": functools.partial(write_bare_mcap, encoding="ros1"),
    "ros1": functools.partial(write_ros1, mag="Vector3Stamped"),
    "ros1_bz2": functools.partial(write_ros1, compression="BZ2"),
    "ros1_lz4": functools.partial(write_ros1, compression="LZ4"),
    "ros1_split": write_split,
    "topic_after_topic": lambda path, rows: write_ros2(path, sorted(rows, key=lambda row: row[1])),
}


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_gives_the_same_results(tmp_path, scene, name):
    rows, expected = scene
    assert_same(results(FORMATS[name](tmp_path / "bag", rows), tmp_path / "out"), expected)


@pytest.mark.parametrize("write", [write_ros1, write_ros2, functools.partial(write_ros2, storage="SQLITE3")])
def test_a_vendors_ranges_without_a_header_give_the_same_results(tmp_path, scene, write):
    rows, expected = scene
    bag = write(tmp_path / "bag", rows, ranges="vendor")
    mapping = "array=echoes,beacon=peer,range=far*0.25,valid=state==2"
    assert_same(results(bag, tmp_path / "out", "--fields", mapping), expected)


def test_a_ros1_bag_whose_recorder_was_killed_is_read(tmp_path, scene):
    bag = write_ros1(tmp_path / "bag", scene[0][:1000])
    whole = json.loads(plumbline("info", bag, "--json"))
    data = bytearray(bag.read_bytes())
    index = data.index(b"index_pos=") + 10
    data[index : index + 8] = bytes(8)
    size = data.index(b"size=") + 5
    stored = int.from_bytes(data[size : size + 4], "little")
    records = data.index(stored.to_bytes(4, "little"), size + 4) + 4
    data[size : size + 4] = data[records - 4 : records] = bytes(4)
    bag.write_bytes(data[: records + stored - 10])

    cut = json.loads(plumbline("info", bag, "--json"))
    assert sum(topic["count"] for topic in cut["topics"].values()) + 1 == sum(
        t["count"] for t in whole["topics"].values()
    )
    assert "cut short" in cut["notes"][0]


def test_info_names_rates_gaps_units_and_estimators(tmp_path):
    rows = [f"{row / 100},0,0.01,1.0" for row in range(1000) if not 400 < row < 600]
    (tmp_path / "imu.csv").write_text("\n".join(["t,ax,ay,az", *rows]))
    info = json.loads(plumbline("info", tmp_path, "--json"))
    assert info["topics"]["imu.csv"]["count"] == len(rows)
    assert info["topics"]["imu.csv"]["rate_hz"] == pytest.approx(80, abs=0.1)
    assert info["topics"]["imu.csv"]["longest_gap_s"] == pytest.approx(2)
    assert "acceleration_unit" in info["sensors"]["imu"]["faults"]
    assert not any(estimator["can_run"] for estimator in info["estimators"].values())
    assert "input.acceleration_scale=9.80665" in plumbline("info", tmp_path)

    mended = json.loads(plumbline("info", tmp_path, "--json", "--set", "input.acceleration_scale=9.80665"))
    assert "gap" in mended["sensors"]["imu"]["faults"]
    assert mended["estimators"]["gravity"] == {"can_run": True}
    assert mended["estimators"]["range_slam"] == {"can_run": False, "reason": "no range data"}


@pytest.mark.skipif(not REAL_BAGS.is_dir(), reason=f"{REAL_BAGS} is absent")
def test_info_agrees_with_what_rosbags_finds_in_real_bags():
    expectations = sorted(REAL_BAGS.glob("*/expected.json"))
    assert expectations
    for file in expectations:
        topics = json.loads(plumbline("info", file.parent, "--json"))["topics"]
        for topic in topics.values():
            del topic["rate_hz"], topic["longest_gap_s"]
        assert topics == json.loads(file.read_text())["topics"], file


@pytest.mark.skipif(not REAL_BAGS.is_dir(), reason=f"{REAL_BAGS} is absent")
@pytest.mark.parametrize(("flags", "count"), [([], 4850), (["--fields", "valid=ra"], 4850 - 584)])
def test_a_real_vendors_bag_gives_a_map(tmp_path, flags, count):
    found = results(REAL_BAGS / "isas_uwb_ros1", tmp_path, "--only", "range_slam", *flags)
    assert found["summary"]["input"]["range"]["received"] == count
    beacons = list(csv.DictReader(found["beacons.csv"].splitlines()))
    assert len(beacons) == 5
    assert {"7475", "20276"} < {beacon["beacon"] for beacon in beacons}


def test_range_slam_takes_lever_arms_from_static_transforms_and_does_without_a_receiver_in_doubt(scene, tmp_path):
    store, arms = types(Stores.ROS2_JAZZY), [("nose", 0.02), ("tail", -0.02)]

    def stream():
        for topic, time, message in messages(scene[0], store, ranges="Ranges"):
            if topic == "/gps/fix":
                yield from ((f"/{side}/navsat", time, message) for side in ("left", "right"))
            elif message.__msgtype__ == "plumbline/msg/Ranges":
                message.header.frame_id = arms[time // (2 * 10**8) % 2][0]
                yield topic, time, message
            elif topic == "/odom":
                yield topic, time, message
                last = message
        kind = {name.split("/")[-1]: kind for name, kind in store.types.items()}
        level = kind["Quaternion"](0.0, 0.0, 0.0, 1.0)
        header = kind["Header"](last.header.stamp, "base_link")
        joints = [
            kind["TransformStamped"](header, name, kind["Transform"](kind["Vector3"](x, 0.0, 0.0), level))
            for name, x in arms
        ]
        yield "/tf_static", time, kind["TFMessage"](joints)

    fill(rosbag2.Writer(tmp_path / "bag", version=9), store, store.serialize_cdr, stream())
    (tmp_path / "bag/anchors.csv").write_text("beacon,x,y,z\nb1,-17,-12,0\nb3,18,-9,0\nb5,-3,14,0\n")
    printed = plumbline("run", tmp_path / "bag", "--out", tmp_path / "out", "--only", "range_slam", "--no-report")
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert summary["range_slam"]["converged"], printed
    assert "going on without the fix" in summary["input"]["notes"][0]
    assert [(tag["name"], tag["lever_arm_m"][0]) for tag in summary["range_slam"]["tags"]] == arms
