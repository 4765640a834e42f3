"""The navigation kits. Our nodes run as the launch files start them, and what they publish is held against what
robot_localization and Nav2 require of their input. The stacks themselves do not run here."""

import json
from collections import defaultdict

import launch_files
import numpy as np
import pytest
import yaml
from geometry_msgs.msg import Quaternion, Transform, TransformStamped
from nav_msgs.msg import Odometry
from plumbline.srv import SetMounting
from rclpy.qos import DurabilityPolicy, QoSProfile
from ros_client import ESTIMATORS
from sensor_msgs.msg import Imu, NavSatFix
from sensors import SECOND, G, matrix, play, recorded, stamped, stamps, table, vector, wxyz, xyz
from tf2_msgs.msg import TFMessage


def start_kit(ros, name, **arguments):
    """Gives the kit's nodes and their parameters, by name."""
    nodes = launch_files.expand(name, **arguments)
    for node in nodes:
        if node.package == "plumbline":
            ros.run(*node.command(), "-p", "reliable:=true")
    config = yaml.safe_load((launch_files.SHARE / f"config/{name}.yaml").read_text())
    parameters = {key.removeprefix("/**/"): value["ros__parameters"] for key, value in config.items()}
    assert {node.name for node in nodes} <= parameters.keys()
    return {node.name: node for node in nodes}, parameters


def assert_one_tree(edges, root):
    parents = defaultdict(set)
    for parent, child in edges:
        parents[child].add(parent)
    assert all(len(found) == 1 for found in parents.values()), parents
    for frame in list(parents):
        for _ in range(len(edges)):
            frame = next(iter(parents.get(frame, {frame})))
        assert frame == root


def edges(*topics):
    return {(t.header.frame_id, t.child_frame_id) for messages in topics for tf in messages for t in tf.transforms}


def assert_covariance(values):
    square = np.reshape(values, (round(len(values) ** 0.5), -1))
    assert square == pytest.approx(square.T)
    assert np.linalg.eigvalsh(square).min() > 0


@pytest.mark.parametrize("find_mounting", ["false", "true"])
def test_robot_localization_gets_what_it_requires(ros, scene, find_mounting):
    oriented, static = ros.listen("imu/data", Imu), ros.listen("/tf_static", TFMessage, latched=True)
    passed_on = ros.listen("heading/fix", NavSatFix)
    moving = ros.listen("/tf", TFMessage)
    nodes, parameters = start_kit(ros, "robot_localization", find_mounting=find_mounting)
    truth = json.loads((scene("robot") / "truth.json").read_text())
    base_from_imu = np.array([truth[axis] for axis in ("forward", "left", "up")])
    urdf = {("base_link", "imu")}
    if find_mounting == "true":
        axes = {axis: vector(truth[axis]) for axis in ("forward", "left", "up")}
        assert ros.call("/vehicle_frame/set_mounting", SetMounting, **axes).success
        urdf = set()

    # The receiver gets its first fix late, when heading has long converged on magnetic north.
    messages = recorded(scene("robot"), "imu", "mag", "gnss", seconds=60)
    first_fix = stamps(messages)[0] + 50 * SECOND
    messages = [
        m for m, t in zip(messages, stamps(messages), strict=True) if not isinstance(m, NavSatFix) or t > first_fix
    ]
    play(ros, [name for name, node in nodes.items() if node.package == "plumbline"], messages)

    navsat = parameters["navsat_transform"]
    assert (navsat["magnetic_declination_radians"], navsat["yaw_offset"]) == (0, 0)
    filters = [parameters["ekf_odom"], parameters["ekf_map"]]
    assert [ekf["imu0"] for ekf in filters] == ["imu/data_levelled", "imu/data"]
    # Until imu/data gives the yaw, the filter has none, and gets no fix that would seem to show it.
    assert parameters["ekf_map"]["initial_estimate_covariance"][5] > np.pi**2 / 3
    assert nodes["navsat_transform"].remaps["gps/fix"] == "heading/fix"
    assert stamps(passed_on)[0] > first_fix + SECOND // 10
    assert passed_on[-1] in messages
    assert nodes["navsat_transform"].remaps["odometry/filtered"] == nodes["ekf_map"].remaps["odometry/filtered"]
    assert all(len(value) == 15 for ekf in filters for key, value in ekf.items() if key.endswith("_config"))
    below = {"odom": "base_link", "map": "odom"}
    theirs = {(ekf["world_frame"], below[ekf["world_frame"]]) for ekf in filters if ekf["publish_tf"]}
    tree = edges(static, moving) | theirs | urdf
    assert_one_tree(tree, "map")
    assert ("base_link", "imu") in tree

    # The filter takes the first orientation almost as it is, so that one must already be right.
    first = oriented[0]
    assert stamps([first])[0] > first_fix
    assert first.header.frame_id == ("imu" if urdf else "base_link")
    frame_from_imu = np.eye(3) if urdf else base_from_imu
    times, attitudes = table(scene("robot") / "truth_attitude.csv", 4)
    true = matrix(attitudes[np.abs(np.array(times) - stamps([first])[0]).argmin()])
    error = matrix(wxyz(first.orientation)) @ frame_from_imu @ true.T
    angle = np.arccos((np.trace(error) - 1) / 2)
    assert angle < min(np.radians(6), 4 * first.orientation_covariance[8] ** 0.5)
    for message in oriented[::50]:
        assert np.linalg.norm(wxyz(message.orientation)) == pytest.approx(1)
        assert_covariance(message.orientation_covariance)
        assert_covariance(message.angular_velocity_covariance)
        assert_covariance(message.linear_acceleration_covariance)
    upward = np.mean([matrix(wxyz(m.orientation)) @ xyz(m.linear_acceleration) for m in oriented], axis=0)
    assert upward == pytest.approx((0, 0, G), abs=0.5)


def test_the_kit_gives_base_links_attitude_for_an_imu_at_any_angle_in_the_urdf(ros, scene):
    oriented = ros.listen("imu/data", Imu)
    _, parameters = start_kit(ros, "robot_localization")
    # Else the map is turned by whatever the filter's yaw lacks at the first fix.
    assert parameters["navsat_transform"]["use_odometry_yaw"]
    play(ros, ["heading"], recorded(scene("robot"), "imu", "mag", "gnss", seconds=1))
    assert "/tf_static does not link it to `base_link`" in ros.says("heading", "estimate")

    # base_link and the IMU's bracket, which is pitched by 90 degrees, both hang under the footprint.
    truth = json.loads((scene("robot") / "truth.json").read_text())
    base_from_imu = np.array([truth[axis] for axis in ("forward", "left", "up")])
    footprint_from_base, footprint_from_bracket = matrix((0.6, 0, 0, 0.8)), matrix((0.5**0.5, 0, 0.5**0.5, 0))
    joints = [
        joint("footprint", "base_link", footprint_from_base),
        joint("footprint", "bracket", footprint_from_bracket),
        joint("bracket", "imu", footprint_from_bracket.T @ footprint_from_base @ base_from_imu),
    ]
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    ros.node.create_publisher(TFMessage, "/tf_static", latched).publish(TFMessage(transforms=joints))
    ros.wait("the joints", lambda: "/tf_static" not in ros.says("heading", "estimate"))
    play(ros, ["heading"], recorded(scene("robot"), "imu", "mag", "gnss", after=1, seconds=40))

    assert {message.header.frame_id for message in oriented} == {"base_link"}
    times, attitudes = table(scene("robot") / "truth_attitude.csv", 4)
    last = oriented[-1]
    true = matrix(attitudes[np.abs(np.array(times) - stamps([last])[0]).argmin()]) @ base_from_imu.T
    assert matrix(wxyz(last.orientation)) == pytest.approx(true, abs=0.07)
    spin = np.abs([xyz(message.angular_velocity) for message in oriented]).mean(axis=0)
    assert spin[2] > 3 * max(spin[:2])


def joint(parent, child, rotation):
    w = np.sqrt(1 + np.trace(rotation)) / 2
    x, y, z = (rotation - rotation.T)[(2, 0, 1), (1, 2, 0)] / (4 * w)
    transform = Transform(rotation=Quaternion(w=w, x=x, y=y, z=z))
    return stamped(TransformStamped(child_frame_id=child, transform=transform), 0, parent)


@pytest.mark.parametrize("name", ["robot_localization", "nav2"])
def test_a_prefix_reaches_every_frame_of_a_kit(name):
    def frames(text):
        sections = {key: value["ros__parameters"] for key, value in yaml.safe_load(text).items()}
        return {(key, name): frame for key in sections for name, frame in sections[key].items() if "_frame" in name}

    file = launch_files.SHARE / "config/frame_prefix.yaml"
    prefixed = frames(file.read_text().replace("$(var frame_prefix)", "r/").replace("$(var base_frame)", "base_link"))
    plain = frames(file.with_stem(name).read_text())
    theirs = {key: frame for key, frame in plain.items() if key[0].removeprefix("/**/") not in ESTIMATORS}
    assert theirs
    assert all(prefixed[key] == f"r/{frame}" for key, frame in theirs.items())
    for prefix in ("r/", ""):
        reading = {node.name for node in launch_files.expand(name, frame_prefix=prefix) if str(file) in node.files}
        assert len(reading) == (len({section for section, _ in theirs}) if prefix else 0)


def test_the_tilt_comes_in_the_first_second_while_north_is_unknown(ros, scene):
    levelled, oriented = ros.listen("imu/data_levelled", Imu), ros.listen("imu/data", Imu)
    ros.start("heading", reliable=True)
    messages = recorded(scene("robot"), "imu", "mag", seconds=3)
    play(ros, ["heading"], messages)
    assert not oriented
    assert stamps(levelled)[0] < stamps(messages)[0] + SECOND
    _, attitudes = table(scene("robot") / "truth_attitude.csv", 4)
    assert matrix(wxyz(levelled[-1].orientation))[2] == pytest.approx(matrix(attitudes[0])[2], abs=0.03)
    assert levelled[-1].orientation_covariance[0] < 0.01 < 3 < levelled[-1].orientation_covariance[8]


def test_a_map_brings_a_map_server_and_a_static_layer():
    nodes = {node.name: node for node in launch_files.expand("nav2", map="hall.yaml", frame_prefix="r/")}
    assert nodes["map_server"].parameters.items() >= {"yaml_filename": '"hall.yaml"', "frame_id": '"r/map"'}.items()
    overlay = launch_files.SHARE / "config/nav2_map.yaml"
    assert {name for name, node in nodes.items() if str(overlay) in node.files} == {
        "planner_server",
        "lifecycle_manager",
    }
    managed = yaml.safe_load(overlay.read_text())["/**/lifecycle_manager"]["ros__parameters"]["node_names"]
    assert set(managed) == nodes.keys() - {"range_slam", "lifecycle_manager"}
    assert "map_server" not in {node.name for node in launch_files.expand("nav2")}


def test_heading_in_the_vehicles_frame_waits_for_the_mounting(ros, scene):
    oriented = ros.listen("imu/data", Imu)
    ros.start("heading", in_vehicle_frame=True)
    play(ros, ["heading"], recorded(scene("tumble"), seconds=30))
    assert not oriented
    assert "waits for vehicle_frame/mounting" in ros.status("heading", "estimate").message


def test_nav2_gets_what_it_requires(ros, scene):
    moving, located = ros.listen("/tf", TFMessage), ros.listen("range_slam/odometry", Odometry)
    _, parameters = start_kit(ros, "nav2")
    messages = recorded(scene("robot"), "ranges", "odom")
    end = stamps(messages)[-1]
    # The radios fall silent for the last three seconds.
    messages = [
        m for m, t in zip(messages, stamps(messages), strict=True) if isinstance(m, Odometry) or t < end - 3 * SECOND
    ]
    play(ros, ["range_slam"], messages)
    ros.wait("a transform past the end", lambda: moving and stamps(moving[-1].transforms) > [end])

    assert edges(moving) == {("map", "odom")}
    assert_one_tree(edges(moving) | {("odom", "base_link")}, "map")
    frames = {value for node in parameters.values() for key, value in node.items() if key.endswith("_frame")}
    assert frames == {"map", "odom", "base_link"}

    # A lookup at the present needs a transform that is not older than that.
    transforms = [tf.transforms[0] for tf in moving]
    times = np.array(stamps(transforms))
    assert 0 < np.diff(times).min()
    assert np.diff(times).max() < parameters["range_slam"]["transform_tolerance"] * SECOND

    # map -> odom -> base_link is the published pose.
    last = located[-1]
    assert (last.header.frame_id, last.child_frame_id) == ("map", "base_link")
    wheels = [message for message in messages if isinstance(message, Odometry)]
    wheel = wheels[np.abs(np.array(stamps(wheels)) - stamps([last])[0]).argmin()].pose.pose
    correction = transforms[-1].transform
    map_from_odom = matrix(wxyz(correction.rotation))
    chained = map_from_odom @ xyz(wheel.position) + xyz(correction.translation)
    assert chained == pytest.approx(xyz(last.pose.pose.position), abs=0.15)
    assert map_from_odom @ matrix(wxyz(wheel.orientation)) == pytest.approx(
        matrix(wxyz(last.pose.pose.orientation)), abs=0.05
    )
    assert map_from_odom[2] == pytest.approx((0, 0, 1))

    # The twist is in the child's axes, and this robot does not slide.
    speeds = np.abs([xyz(message.twist.twist.linear) for message in located[-500:]]).mean(axis=0)
    assert speeds[0] > 3 * speeds[1]
    for message in located[::50]:
        assert_covariance(message.pose.covariance)
        assert_covariance(message.twist.covariance)
