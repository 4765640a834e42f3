"""`results.mcap`, read back by `rosbags` with its own definitions of the standard types."""

import csv
import json
import os
import subprocess
from collections import defaultdict
from decimal import Decimal

import numpy as np
import pytest
from mcap.reader import make_reader
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

JAZZY = get_typestore(Stores.ROS2_JAZZY)


def run(folder, scene, *flags):
    """The result folder, and the messages of each topic in its `results.mcap`."""
    for command in (
        ["simulate", scene, "--out", folder / "in"],
        ["run", folder / "in", "--out", folder / "out", *flags],
    ):
        subprocess.run([os.environ["PLUMBLINE"], *map(str, command)], check=True, capture_output=True)
    return folder / "out", read(folder / "out" / "results.mcap")


def read(path):
    topics, latest = defaultdict(list), 0
    with path.open("rb") as file:
        reader = make_reader(file, validate_crcs=True)
        assert reader.get_header().profile == "ros2"
        for schema in reader.get_summary().schemas.values():
            stored = get_types_from_msg(schema.data.decode(), schema.name)
            assert {name: fields for name, (_, fields) in stored.items()} == {n: JAZZY.fielddefs[n][1] for n in stored}
        for schema, channel, stored in reader.iter_messages(log_time_order=False):
            assert stored.log_time >= latest
            latest = stored.log_time
            message = JAZZY.deserialize_cdr(stored.data, schema.name)
            if not topics[channel.topic]:
                assert bytes(JAZZY.serialize_cdr(message, schema.name)) == stored.data
            topics[channel.topic].append(message)
    return dict(topics)


def rows(file, *columns):
    table = csv.DictReader(file.read_text().splitlines())
    return [(int(Decimal(row["t"]) * 10**9), *(float(row[column]) for column in columns)) for row in table]


def stamped(message, value, axes="xyz"):
    return (message.header.stamp.sec * 10**9 + message.header.stamp.nanosec, *(getattr(value, axis) for axis in axes))


@pytest.fixture(scope="module")
def robot(tmp_path_factory):
    return run(tmp_path_factory.mktemp("robot"), "robot")


def test_gravity_and_attitude_equal_their_tables(robot):
    out, topics = robot
    for name in ["gravity", "gravity_smoothed"]:
        assert [stamped(each, each.vector) for each in topics[f"/{name}"]] == rows(out / f"{name}.csv", *"xyz")
    attitudes = [stamped(imu, imu.orientation, "wxyz") for imu in topics["/imu/data"]]
    assert attitudes == rows(out / "attitude.csv", "qw", "qx", "qy", "qz")
    last = topics["/imu/data"][-1]
    assert last.header.frame_id == "imu_link"
    assert all(last.orientation_covariance[::4] > 0)
    assert last.linear_acceleration_covariance[0] == last.angular_velocity_covariance[0] == -1


def test_poses_path_and_beacons_equal_their_tables(robot):
    out, topics = robot
    for topic, file in [("pose", "trajectory.csv"), ("pose_smoothed", "trajectory_smoothed.csv")]:
        poses, table = topics[f"/range_slam/{topic}"], rows(out / file, *"xyz", "sigma")
        assert [stamped(pose, pose.pose.pose.position) for pose in poses] == [row[:4] for row in table]
        assert sum(poses[-1].pose.covariance[:15:7]) == pytest.approx(table[-1][4] ** 2)
        covariance = poses[-1].pose.covariance.reshape(6, 6)
        assert covariance[0, 1] == pytest.approx(covariance[1, 0]) != 0
        assert len({*covariance.diagonal()[:3]}) == 3
    smoothed = rows(out / "trajectory_smoothed.csv", *"xyz")
    (path,) = topics["/range_slam/path"]
    drawn = [stamped(pose, pose.pose.position) for pose in path.poses]
    assert (path.header.frame_id, drawn[0], drawn[-1]) == ("map", smoothed[0], smoothed[-1])
    transforms = [message.transforms[0] for message in topics["/tf"]]
    assert {stamped(each, each.transform.translation) for each in transforms} == set(smoothed)
    assert {(each.header.frame_id, each.child_frame_id) for each in transforms} == {("map", "range_tag")}

    (array,) = topics["/range_slam/markers"]
    names = {marker.id: marker.text for marker in array.markers if marker.ns == "names"}
    dots = {names[marker.id]: marker.pose.position.x for marker in array.markers if marker.ns == "beacons"}
    beacons = csv.DictReader((out / "beacons.csv").read_text().splitlines())
    assert dots == {row["beacon"]: float(row["x"]) for row in beacons}


def test_orientations_and_fixes_equal_their_table_and_the_map_hangs_under_the_earth(robot):
    out, topics = robot
    file = out / "trajectory_smoothed.csv"
    poses, fixes = topics["/range_slam/pose_smoothed"], topics["/range_slam/fix_smoothed"]
    assert [stamped(pose, pose.pose.pose.orientation, "wxyz") for pose in poses] == rows(file, "qw", "qx", "qy", "qz")
    assert poses[-1].pose.covariance[35] == pytest.approx(rows(file, "yaw_sigma")[-1][1] ** 2)
    columns = ["latitude", "longitude", "altitude"]
    assert [stamped(fix, fix, columns) for fix in fixes] == rows(file, *columns)

    (tie,) = (each.transform for each in topics["/tf_static"][0].transforms if each.header.frame_id == "earth")
    turn, place = np.array(stamped(poses[-1], tie.rotation)[1:]), stamped(poses[-1], poses[-1].pose.pose.position)[1:]
    turned = place + 2 * np.cross(turn, np.cross(turn, place) + tie.rotation.w * np.array(place))
    x, y, _ = turned + stamped(poses[-1], tie.translation)[1:]
    assert np.degrees(np.arctan2(y, x)) == pytest.approx(fixes[-1].longitude, abs=1e-7)


def test_a_mounting_hangs_under_the_imu(tmp_path):
    out, topics = run(tmp_path, "car", "--only", "vehicle_frame")
    ((transform,),) = (message.transforms for message in topics["/tf_static"])
    assert (transform.header.frame_id, transform.child_frame_id) == ("imu_link", "vehicle_aligned")
    q = transform.transform.rotation
    forward = [1 - 2 * (q.y**2 + q.z**2), 2 * (q.x * q.y + q.w * q.z), 2 * (q.x * q.z - q.w * q.y)]
    summary = json.loads((out / "summary.json").read_text())
    assert np.allclose(forward, summary["vehicle_frame"]["forward"], atol=1e-6)


def test_a_run_that_finds_nothing_still_leaves_a_sound_file(tmp_path):
    assert run(tmp_path, "tumble", "--only", "gait_frame")[1] == {}
