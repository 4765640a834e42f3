"""The nodes publish the numbers of `plumbline run --pass live`, and those are near the truth."""

import json
import signal
from types import SimpleNamespace

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped, Vector3Stamped
from nav_msgs.msg import Path
from plumbline.msg import Beacons, GaitStatus, GravityStatus, Heading, MagCalibration, Mounting, Trajectory
from ros_client import Ros, nanos
from sensor_msgs.msg import Imu, MagneticField
from sensors import TOPICS, G, degrees_between, matrix, play, recorded, rows, stamps, table, wxyz, xyz
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray


def last_stamp(file):
    return rows(file)[-1][0]


def run(folder, nodes, messages, streams, latched, ends):
    """`ends` gives the last stamp of some topics. DDS sends again what a crowded machine has dropped, but later."""
    with Ros(folder) as ros:
        heard = {topic: ros.listen(topic, kind) for topic, kind in streams.items()}
        heard |= {topic: ros.listen(topic, kind, latched=True) for topic, kind in latched.items()}
        for node in nodes:
            ros.start(node, reliable=True, **({"use_imu": False} if node == "range_slam" else {}))
        play(ros, nodes, messages)
        for topic, end in ends.items():
            ros.wait(topic, lambda topic=topic, end=end: stamps(heard[topic][-1:]) >= [end])
    return SimpleNamespace(heard=heard, imu=[message for message in messages if isinstance(message, Imu)])


@pytest.fixture(scope="module")
def robot(scene, results, tmp_path_factory):
    streams = {
        "gravity": Vector3Stamped,
        "gravity/status": GravityStatus,
        "imu/linear_acceleration": Imu,
        "imu/data": Imu,
        "heading": Heading,
        "imu/mag_calibrated": MagneticField,
        "imu/data_vehicle": Imu,
        "range_slam/pose": PoseWithCovarianceStamped,
        "range_slam/trajectory": Trajectory,
    }
    latched = {
        "heading/calibration": MagCalibration,
        "vehicle_frame/mounting": Mounting,
        "range_slam/beacons": Beacons,
        "range_slam/markers": MarkerArray,
    }
    nodes = ["gravity", "heading", "vehicle_frame", "range_slam"]
    per_sample = ["gravity", "gravity/status", "imu/linear_acceleration", "imu/data", "heading", "imu/data_vehicle"]
    ends = dict.fromkeys(per_sample, last_stamp(scene("robot") / "imu.csv"))
    ends |= dict.fromkeys(["range_slam/pose", "range_slam/beacons"], last_stamp(scene("robot") / "ranges.csv"))
    ends["vehicle_frame/mounting"] = last_stamp(results("robot") / "vehicle_frame.csv")
    return run(tmp_path_factory.mktemp("robot"), nodes, recorded(scene("robot")), streams, latched, ends)


@pytest.fixture(scope="module")
def walker(scene, results, tmp_path_factory):
    streams = {"gait_frame/status": GaitStatus, "imu/data_body": Imu, "/tf": TFMessage}
    messages = recorded(scene("walker"), "imu")
    latched = {"gait_frame/mounting": Mounting}
    ends = {"gait_frame/mounting": last_stamp(results("walker") / "gait_frame.csv")}
    return run(tmp_path_factory.mktemp("walker"), ["gait_frame"], messages, streams, latched, ends)


def assert_equals_table(messages, values, file):
    times, numbers = table(file, len(values[0]))
    assert stamps(messages) == times
    np.testing.assert_array_equal(values, numbers)


def assert_mountings_equal_table(messages, file):
    """A latched topic may skip a state, but each that it shows is the command line's, and so is the last."""
    shown = [
        (nanos(message.header.stamp), *wxyz(message.body_from_sensor)) for message in messages if message.converged
    ]
    written = [(stamp, *map(float, cells[:4])) for stamp, cells in rows(file)]
    assert set(shown) <= set(written)
    assert shown[-1] == written[-1]


def assert_near_truth(mounting, folder, degrees):
    truth = json.loads((folder / "truth.json").read_text())
    assert (
        max(degrees_between(xyz(getattr(mounting, axis)), truth[axis]) for axis in ("forward", "left", "up")) < degrees
    )


def test_gravity_is_the_command_lines_at_every_sample(robot, results):
    gravity = robot.heard["gravity"]
    assert stamps(gravity) == stamps(robot.imu) == stamps(robot.heard["gravity/status"])
    assert_equals_table(gravity, [xyz(message.vector) for message in gravity], results("robot") / "gravity.csv")


def test_linear_acceleration_is_the_sample_plus_gravity(robot):
    linear, status = robot.heard["imu/linear_acceleration"][-1], robot.heard["gravity/status"][-1]
    gravity = xyz(robot.heard["gravity"][-1].vector)
    assert xyz(linear.linear_acceleration) == pytest.approx(xyz(robot.imu[-1].linear_acceleration) + gravity)
    parts = xyz(status.horizontal_acceleration) - status.vertical_acceleration * gravity / G
    assert parts == pytest.approx(xyz(linear.linear_acceleration))
    assert linear.orientation_covariance[0] == -1


def test_orientation_is_the_command_lines_and_silent_until_converged(robot, results):
    oriented, headings = robot.heard["imu/data"], robot.heard["heading"]
    values = [wxyz(message.orientation) for message in oriented]
    assert_equals_table(oriented, values, results("robot") / "attitude.csv")
    assert not headings[0].converged
    assert stamps(oriented) == stamps(heading for heading in headings if heading.converged)


def test_the_field_is_calibrated_as_published(robot, scene):
    iron, calibrated = robot.heard["heading/calibration"][-1], robot.heard["imu/mag_calibrated"][-1]
    raw = dict(rows(scene("robot") / "mag.csv"))[nanos(calibrated.header.stamp)]
    restored = iron.soft_iron.reshape(3, 3) @ xyz(calibrated.magnetic_field) + xyz(iron.offset)
    assert iron.converged
    # The latched calibration is refreshed once a second, so it may be a refinement or two apart. The offset is 35 µT.
    assert restored == pytest.approx(np.array(raw, dtype=float), abs=5e-7)


def test_the_vehicles_mounting_is_the_command_lines(robot, scene, results):
    mountings = robot.heard["vehicle_frame/mounting"]
    assert_mountings_equal_table(mountings, results("robot") / "vehicle_frame.csv")
    assert_near_truth(mountings[-1], scene("robot"), degrees=5)
    turned = robot.heard["imu/data_vehicle"]
    expected = matrix(wxyz(mountings[-1].body_from_sensor)) @ xyz(robot.imu[-1].linear_acceleration)
    assert xyz(turned[-1].linear_acceleration) == pytest.approx(expected)
    assert turned[-1].header.frame_id == "vehicle_aligned"
    assert 0 < len(turned) < len(robot.imu)


def test_the_walkers_mounting_is_the_command_lines(walker, scene, results):
    mountings = walker.heard["gait_frame/mounting"]
    assert_mountings_equal_table(mountings, results("walker") / "gait_frame.csv")
    found = [mounting for mounting in mountings if mounting.converged][-1]
    assert_near_truth(found, scene("walker"), degrees=8)
    steps = [status.step_frequency for status in walker.heard["gait_frame/status"] if status.walking]
    assert np.median(steps) == pytest.approx(1.8, abs=0.1)
    upright = np.mean([xyz(message.linear_acceleration) for message in walker.heard["imu/data_body"]], axis=0)
    assert degrees_between(upright, [0, 0, 1]) < 2
    transform = walker.heard["/tf"][-1].transforms[0]
    assert (transform.header.frame_id, transform.child_frame_id) == ("imu", "body_aligned")
    assert matrix(wxyz(transform.transform.rotation))[:, 0] == pytest.approx(xyz(found.forward))


def test_the_tags_path_and_the_map_are_the_command_lines(robot, results):
    poses = robot.heard["range_slam/pose"]
    values = [xyz(message.pose.pose.position) for message in poses]
    assert_equals_table(poses, values, results("robot") / "trajectory.csv")
    lines = [line.split(",") for line in (results("robot") / "beacons.csv").read_text().splitlines()[1:]]
    beacons = robot.heard["range_slam/beacons"][-1].beacons
    assert {beacon.name: list(xyz(beacon.position)) for beacon in beacons} == {
        name: [float(x), float(y), float(z)] for name, x, y, z, *_ in lines
    }
    names = [marker.text for marker in robot.heard["range_slam/markers"][-1].markers if marker.ns == "names"]
    assert names == [beacon.name for beacon in beacons]


def test_a_subscriber_can_evaluate_the_curve_by_the_messages_formula(robot):
    curve = robot.heard["range_slam/trajectory"][-1]
    points = np.array([xyz(point) for point in curve.points])
    knots = (nanos(curve.header.stamp) - nanos(curve.start)) * 1e-9 / curve.spacing
    first = min(int(knots), len(points) - 4)
    u = knots - first
    weights = np.array([(1 - u) ** 3, 3 * u**3 - 6 * u**2 + 4, -3 * u**3 + 3 * u**2 + 3 * u + 1, u**3]) / 6
    pose = next(pose for pose in robot.heard["range_slam/pose"] if pose.header.stamp == curve.header.stamp)
    assert weights @ points[first : first + 4] == pytest.approx(xyz(pose.pose.pose.position), abs=0.02)
    covariances = np.reshape(curve.covariances, (len(points) - 2, 3, 3))
    assert np.linalg.eigvalsh(covariances).min() > 0


def test_the_path_is_bounded(ros, scene):
    paths = []
    ros.subscribe("range_slam/path", Path, lambda path: paths.append((stamps(path.poses), path.header.stamp)))
    ros.start("range_slam", reliable=True, path_duration=5)
    play(ros, ["range_slam"], recorded(scene("robot"), "ranges"))
    assert len(paths) > 10
    assert all(times[-1] == nanos(end) and times == sorted(times) for times, end in paths)
    assert 45 <= len(paths[-1][0]) <= 100


def test_a_backlog_is_taken_in_the_order_of_its_stamps(ros, scene, results):
    """The node is frozen while two seconds of fast and slow topics pile up."""
    gravity = ros.listen("gravity", Vector3Stamped)
    node = ros.start("gravity", reliable=True)
    messages = recorded(scene("robot"), "imu", "gnss", "odom", seconds=23)
    split = next(index for index, stamp in enumerate(stamps(messages)) if stamp > stamps(messages[:1])[0] + 21e9)
    play(ros, ["gravity"], messages[:split])
    node.child.send_signal(signal.SIGSTOP)
    for message in messages[split:]:
        ros.publisher(TOPICS[type(message)][0], type(message)).publish(message)
    node.child.send_signal(signal.SIGCONT)
    count = sum(isinstance(message, Imu) for message in messages)
    ros.wait("the backlog", lambda: len(gravity) == count)
    _, expected = table(results("robot") / "gravity.csv", 3)
    np.testing.assert_array_equal([xyz(message.vector) for message in gravity], expected[:count])
