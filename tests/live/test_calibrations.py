"""Stored calibrations, on real processes."""

import json
import shutil
import signal

import numpy as np
import pytest
import yaml
from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped
from plumbline.msg import Beacons, MagCalibration, Mounting
from plumbline.srv import SetMounting
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import Imu
from sensors import (
    SECOND,
    START,
    G,
    degrees_between,
    matrix,
    play,
    recorded,
    rows,
    stamped,
    stamps,
    still,
    vector,
    wxyz,
    xyz,
)
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage

ON_ITS_SIDE = {"forward": (0, 0, 1), "left": (1, 0, 0), "up": (0, 1, 0)}
BACKWARDS = {"forward": (-1, 0, 0), "left": (0, -1, 0), "up": (0, 0, 1)}


def request(axes):
    return {name: vector(axis) for name, axis in axes.items()}


def set_mounting(ros, node, axes):
    return ros.call(f"/{node}/set_mounting", SetMounting, **request(axes))


def stored(file):
    return yaml.safe_load(file.read_text())["calibration"]


def latest(ros, messages, condition):
    return ros.wait("a latched message", lambda: messages and condition(messages[-1]) and messages[-1])


@pytest.mark.parametrize(("node", "topic"), [("vehicle_frame", "imu/data_vehicle"), ("gait_frame", "imu/data_body")])
def test_a_mounting_from_the_service_is_checked_used_and_outlives_a_kill(ros, node, topic):
    process = ros.start(node)
    for axes, cause in [({"left": (0.6, 0.8, 0)}, "not orthonormal"), ({"left": (-1, 0, 0)}, "right-handed")]:
        refusal = set_mounting(ros, node, ON_ITS_SIDE | axes)
        assert not refusal.success
        assert cause in refusal.message
    file = ros.folder / f"ros_home/plumbline/{node}.yaml"
    assert not file.exists()
    assert set_mounting(ros, node, ON_ITS_SIDE).message == f"saved {file}"
    process.stop(signal.SIGKILL)

    ros.start(node, "-r", "__node:=again", calibration_dir=file.parent)
    mounting = latest(ros, ros.listen(f"{node}/mounting", Mounting, latched=True), lambda message: message.converged)
    assert xyz(mounting.forward) == pytest.approx(ON_ITS_SIDE["forward"])
    turned = ros.listen(topic, Imu)
    play(ros, ["again"], still(0.01, acceleration=(0, G, 0)))
    assert xyz(turned[0].linear_acceleration) == pytest.approx((0, 0, G))


def test_base_frame_hangs_the_imu_under_the_vehicle(ros):
    transforms = ros.listen("/tf_static", TFMessage, latched=True)
    ros.start("vehicle_frame", base_frame="base_link", imu_position=[0.5, 0.0, 0.25], calibration_dir="none")
    assert "not saved" in set_mounting(ros, "vehicle_frame", ON_ITS_SIDE).message
    play(ros, ["vehicle_frame"], still(0.1, acceleration=(0, G, 0), frame="/imu"))
    [transform] = transforms[-1].transforms
    assert (transform.header.frame_id, transform.child_frame_id) == ("base_link", "imu")
    assert xyz(transform.transform.translation) == pytest.approx((0.5, 0, 0.25))
    assert matrix(wxyz(transform.transform.rotation)) == pytest.approx(np.array(list(ON_ITS_SIDE.values())))


def test_an_imu_that_has_a_parent_gets_no_second(ros):
    joint = stamped(TransformStamped(child_frame_id="imu"), 0, "mast")
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    ros.node.create_publisher(TFMessage, "/tf_static", latched).publish(TFMessage(transforms=[joint]))
    transforms = ros.listen("/tf_static", TFMessage, latched=True)
    process = ros.start("vehicle_frame", base_frame="base_link", imu_frame="imu")
    assert set_mounting(ros, "vehicle_frame", BACKWARDS).success
    ros.wait("the warning", lambda: "imu has the parent mast" in process.log)
    play(ros, ["vehicle_frame"], still(0.1))
    assert [message.transforms for message in transforms] == [[joint]]


def test_a_node_killed_while_it_saves_leaves_a_whole_file(ros):
    """Each round kills the node at the moment that its temporary file is seen."""
    folder, caught = ros.folder / "calibration", 0
    for attempt in range(40):
        name = f"node{attempt}"
        process = ros.start("vehicle_frame", "-r", f"__node:={name}", calibration_dir=folder)
        assert set_mounting(ros, name, BACKWARDS).message.startswith("saved")
        assert attempt == 0 or "loaded" in process.log
        # The node's own save on convergence may be under way.
        ros.wait("the last round's leftover to go", lambda: not list(folder.glob(".saving-*")))
        for axes in (ON_ITS_SIDE, BACKWARDS) * 4:
            ros.request(f"/{name}/set_mounting", SetMounting, **request(axes))
        files = set(folder.iterdir())
        any(set(folder.iterdir()) != files for _ in range(20_000))
        process.stop(signal.SIGKILL)
        document = yaml.safe_load((folder / "vehicle_frame.yaml").read_text())
        assert document["end"]
        assert tuple(np.round(document["calibration"]["forward"])) in (ON_ITS_SIDE["forward"], BACKWARDS["forward"])
        caught += len(list(folder.glob(".saving-*")))
        if caught >= 3:
            break
    assert caught, "no kill fell inside a save"


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda text: text[: len(text) // 2], "is damaged"),
        (lambda text: text.replace("version: 1", "version: 99"), "format version 99"),
        (lambda text: skewed(text), "not orthonormal"),
    ],
    ids=["cut", "newer", "skewed"],
)
def test_a_refused_file_is_named_and_never_overwritten(ros, results, spoil, cause):
    file = ros.folder / "vehicle_frame.yaml"
    text = spoil((results("robot") / "calibration/vehicle_frame.yaml").read_text())
    file.write_text(text)
    process = ros.start("vehicle_frame", calibration_dir=ros.folder)
    status = ros.wait("diagnostics", lambda: ros.status("vehicle_frame", "calibration"))
    assert status.level == status.ERROR
    assert all(str(file) in said and cause in said for said in (status.message, process.log))
    taken = set_mounting(ros, "vehicle_frame", BACKWARDS)
    assert taken.success
    assert "not saved" in taken.message
    assert not ros.call("/vehicle_frame/save", Trigger).success
    assert process.stop() == 0
    assert file.read_text() == text


def skewed(text):
    document = yaml.safe_load(text)
    document["calibration"]["left"] = document["calibration"]["forward"][:]
    return yaml.safe_dump(document, sort_keys=False)


def test_heading_saves_on_convergence_on_request_and_at_shutdown_and_restarts_at_once(ros, scene):
    file = ros.folder / "ros_home/plumbline/heading.yaml"
    process = ros.start("heading")
    play(ros, ["heading"], recorded(scene("tumble"), seconds=30))
    ros.wait("the save on convergence", file.exists)
    file.unlink()
    assert ros.call("/heading/save", Trigger).message == f"saved {file}"
    file.unlink()
    assert process.stop(signal.SIGTERM) == 0
    assert file.exists()

    oriented, irons = ros.listen("imu/data", Imu), ros.listen("heading/calibration", MagCalibration, latched=True)
    ros.start("heading")
    iron = latest(ros, irons, lambda message: message.converged)
    assert xyz(iron.offset) == pytest.approx(
        json.loads((scene("tumble") / "truth.json").read_text())["offset_tesla"], abs=2e-6
    )
    messages = recorded(scene("tumble"), seconds=4)
    play(ros, ["heading"], messages)
    assert stamps(oriented)[0] - stamps(messages)[0] < 3 * SECOND


def test_the_gyro_bias_is_kept_by_namespace_but_not_under_sim_time(ros):
    bias = (0.01, -0.02, 0.015)
    remap = ("-r", "imu/data_raw:=/imu/data_raw")
    robot = ros.start("gravity", "-r", "__ns:=/robot", *remap)
    bag = ros.start("gravity", use_sim_time=True)
    play(ros, ["robot/gravity", "gravity"], still(10, START, rate=bias))
    assert "calibration_dir" in ros.call("/gravity/save", Trigger).message
    assert (robot.stop(), bag.stop()) == (0, 0)
    [file] = (ros.folder / "ros_home/plumbline").rglob("*.yaml")
    assert file.parts[-2:] == ("robot", "gravity.yaml")
    assert stored(file)["gyro_bias_rad_per_s"] == pytest.approx(bias, abs=1e-3)


def test_nodes_start_from_what_the_command_line_computed(ros, scene, results):
    folder = shutil.copytree(results("robot") / "calibration", ros.folder / "calibration")
    mountings = ros.listen("vehicle_frame/mounting", Mounting, latched=True)
    maps = ros.listen("range_slam/beacons", Beacons, latched=True)
    poses = ros.listen("range_slam/pose", PoseWithCovarianceStamped)
    ros.start("vehicle_frame", calibration_dir=folder)
    ros.start("range_slam", calibration_dir=folder)
    mounting = latest(ros, mountings, lambda message: message.converged)
    assert degrees_between(xyz(mounting.forward), stored(folder / "vehicle_frame.yaml")["forward"]) < 1e-6
    assert len(latest(ros, maps, lambda message: message.beacons).beacons) == 6

    # Five seconds are too few to make a map, and enough to find the tag in one.
    play(ros, ["range_slam"], recorded(scene("robot"), "ranges", after=100, seconds=5))
    first_run = dict(rows(results("robot") / "trajectory.csv"))[stamps(poses)[-1]]
    assert xyz(poses[-1].pose.pose.position) == pytest.approx(np.array(first_run[:3], dtype=float), abs=0.5)

    assert ros.set_parameter("range_slam", "path_duration", 10).successful
    ros.await_reports(["range_slam"], 1)
    assert len(maps[-1].beacons) == 6
    assert ros.call("/range_slam/reset", Trigger).success
    latest(ros, maps, lambda message: not message.beacons and message.reason)
