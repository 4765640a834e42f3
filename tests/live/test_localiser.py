"""range_slam in place of AMCL: its URDF, how it wakes, what it tells a navigation stack, and a lidar's frame."""

import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
import robot
import yaml
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from lifecycle_msgs.srv import GetState
from nav_msgs.msg import Odometry
from plumbline.msg import Beacons
from robot import ROUND, TWO_TAGS, Drive, transform
from sensors import BURST, SECOND, START, TOPICS, play, stamps, xyz
from std_msgs.msg import Bool
from tf2_msgs.msg import TFMessage

NODE = ["range_slam"]


def start(ros, joints=None, anchors=True, **parameters):
    """Gives the node, and what comes on /tf from now on."""
    transforms = ros.listen("/tf", TFMessage)
    robot.publish_urdf(ros, joints or robot.urdf())
    parameters |= {"anchors_file": robot.anchors_file(ros.folder)} if anchors else {}
    node = ros.start("range_slam", reliable=True, transform_tolerance=0.0, **parameters)
    ros.meet(NODE)
    ros.await_reports(NODE, 2)
    return node, transforms


def state(ros):
    return ros.call("/range_slam/get_state", GetState).current_state.label


def split(messages, seconds):
    first = np.searchsorted(stamps(messages), START + seconds * SECOND)
    return messages[:first], messages[first:]


def test_it_says_that_it_is_localised_only_once_an_initial_pose_has_shown_which_way_it_faces(ros):
    signals, told = (
        ros.listen("range_slam/localised", Bool, latched=True),
        ros.publisher("initialpose", PoseWithCovarianceStamped),
    )
    node, transforms = start(ros)
    drive = Drive("wait:12 go:8,8", (6, 4, 2.3))
    before, after = split(drive.messages(), 4)
    play(ros, NODE, before)
    ros.wait("the reason", lambda: "which way it faces; give `initialpose`" in ros.says("range_slam", "estimate"))
    assert ros.values("range_slam", "estimate") == {"converged": "false", "localised": "false"}
    assert (transforms, state(ros)) == ([], "inactive")

    told.publish(robot.pose(START, 6.0, 4.0, 0.0, frame="odom"))
    ros.wait("the refusal", lambda: "it is in `odom`, and not in `map`" in node.log)
    told.publish(robot.pose(START, 6.2, 3.9, 2.33, (0.2, 0.05)))
    ros.await_reports(NODE, 1)
    play(ros, NODE, after)
    assert state(ros) == "active"
    assert ros.values("range_slam", "estimate") == {"converged": "true", "localised": "true"}
    drive.assert_localised(transforms, by=4.5)

    # Without measurements the transform soon runs out.
    ros.wait("the signal to fall", lambda: [message.data for message in signals] == [False, True, False])


def test_a_parameter_gives_the_initial_pose(ros):
    _, transforms = start(ros, initial_pose=[6.0, 4.0, 2.3])
    drive = Drive("wait:6", (6, 4, 2.3))
    play(ros, NODE, drive.messages())
    drive.assert_localised(transforms, by=1.5)


def test_an_initial_pose_of_two_numbers_is_refused(ros):
    node = ros.start("range_slam", initial_pose=[6.0, 4.0])
    assert node.wait() == 2
    assert "x, y and yaw" in node.log


def test_two_tags_show_the_yaw_at_rest(ros):
    _, transforms = start(ros, robot.urdf(TWO_TAGS))
    drive = Drive("wait:10 go:9,3", (4, 8, 5.2), TWO_TAGS)
    play(ros, NODE, drive.messages())
    drive.assert_localised(transforms, by=3, degrees=12)


def saved_place(folder):
    file = folder / "last_pose.yaml"
    return np.array(yaml.safe_load(file.read_text())["calibration"]["tag_m"] if file.exists() else [np.nan] * 2)


def test_it_wakes_where_it_was_cut_off_and_parking_does_not_change_the_map(ros):
    folder = ros.folder / "calibration"
    node, _ = start(ros, calibration_dir=folder)
    drive = Drive(ROUND)
    play(ros, NODE, drive.messages())
    ros.wait("the pose at the stop to be saved", lambda: np.hypot(*(saved_place(folder) - drive.rows[-1, :2])) < 0.8)
    ros.await_reports(NODE, 4)
    node.stop(signal.SIGKILL)

    node, transforms = start(ros, calibration_dir=folder)
    before = yaml.safe_load((folder / "range_slam.yaml").read_text())["calibration"]["beacons"]
    parked = Drive("wait:90", drive.rows[-1, :3])
    # After a kill, DDS may hold one topic back for a second, in which the others would get a minute ahead.
    for part in split(parked.messages(), 0.3):
        play(ros, NODE, part)
    parked.assert_localised(transforms, by=1.5, degrees=3)
    node.stop()
    assert yaml.safe_load((folder / "range_slam.yaml").read_text())["calibration"]["beacons"] == before

    _, transforms = start(ros, calibration_dir=folder)
    moved = Drive("wait:5 go:10,3", (4, 8, 5.0))
    play(ros, NODE, moved.messages())
    assert moved.errors(transforms)[0][0] > 5
    moved.assert_localised(transforms, by=13)


def test_a_last_pose_of_version_1_opens(ros):
    folder = ros.folder / "calibration"
    folder.mkdir()
    shutil.copy(Path(__file__).parents[1] / "fixtures/calibration/v1/last_pose.yaml", folder)
    _, transforms = start(ros, calibration_dir=folder)
    parked = Drive("wait:4", (6, 4, 2.3))
    play(ros, NODE, parked.messages())
    parked.assert_localised(transforms, by=1.5)


def test_a_robot_that_shares_a_map_keeps_its_last_pose_to_itself(ros):
    shared = ros.folder / "shared"
    shared.mkdir()
    node, _ = start(ros, calibration_dir=shared, update_map=False)
    drive = Drive("wait:2 go:8,3 go:8,6 wait:2")
    play(ros, NODE, drive.messages())
    node.stop()
    _, transforms = start(ros, calibration_dir=shared, update_map=False)
    parked = Drive("wait:5", drive.rows[-1, :3])
    play(ros, NODE, parked.messages())
    parked.assert_localised(transforms, by=1.5)
    assert list(shared.iterdir()) == []


def test_a_robot_that_is_carried_and_turned_is_found_again(ros):
    _, transforms = start(ros)
    drive = Drive("wait:2 go:9,3 go:9,7 wait:3 carry:-3,-1,1.6 wait:6 go:3,3")
    play(ros, NODE, drive.messages())
    drive.assert_localised(transforms, by=len(Drive("wait:2 go:9,3 go:9,7 wait:10").rows) * robot.STEP)
    assert ros.says("range_slam", "estimate") == "converged"


def test_a_wrong_urdf_is_named(ros):
    start(ros, robot.urdf([(-0.2, 0.15, 0.6)]))
    play(ros, NODE, Drive(ROUND).messages())
    assert "from its given place, which is overruled; check the URDF" in ros.says("range_slam", "estimate")


@pytest.mark.parametrize(("tags", "inertial"), [(robot.ONE_TAG, True), (TWO_TAGS, False)])
def test_a_robot_without_odometry_is_hung_under_the_map(ros, tags, inertial):
    footprint = transform("base_footprint", "base_link", (0, 0, 0.1))
    located = ros.listen("range_slam/odometry", Odometry)
    _, transforms = start(ros, [footprint, *robot.urdf(tags)], initial_pose=[3.0, 3.0, 0.7])
    drive = Drive("wait:4 go:9,3 go:9,7", tags=tags)
    play(ros, NODE, drive.messages(wheels=False, inertial=inertial))
    drive.assert_localised(transforms, by=3, degrees=20, child="base_footprint")
    assert {message.child_frame_id for message in located[5:]} == {"base_link"}


def assert_surveyed(maps):
    places = {beacon.name: xyz(beacon.position) for beacon in maps[-1].beacons}
    found = np.array([places[f"A{number}"] for number in range(6)])
    assert found[:, :2] == pytest.approx(robot.BEACONS[:, :2], abs=0.2)
    assert found[:, 2] == pytest.approx(robot.BEACONS[:, 2], abs=0.7)


def play_beside(ros, drive, topic, extra):
    """Plays a drive, and at every tenth tick the message that `extra` makes of the stamp and the row."""
    publisher, messages = ros.publisher(topic, type(extra(START, drive.rows[0]))), drive.messages()
    ros.wait(
        f"a subscription to {topic}",
        lambda: "range_slam" in [one.node_name for one in ros.node.get_subscriptions_info_by_topic(topic)],
    )
    ros.await_reports(NODE, 2)
    play(ros, NODE, messages[:1])
    publishers = {kind: ros.publisher(name, kind) for kind, (name, _) in TOPICS.items()}
    ros.meet(NODE)
    rows = dict(zip(drive.stamps[::10], drive.rows[::10], strict=True))
    for index, (stamp, message) in enumerate(zip(stamps(messages[1:]), messages[1:], strict=True)):
        if stamp in rows:
            publisher.publish(extra(stamp, rows.pop(stamp)))
        publishers[type(message)].publish(message)
        if index % BURST == 0:
            ros.ping(NODE)
    count = str(sum(isinstance(message, Odometry) for message in messages))
    ros.wait("the node to take it all", lambda: ros.values("range_slam", "input")["odom.received"] == count)


def test_beacons_are_surveyed_in_the_frame_of_poses_on_a_topic(ros):
    def localised(stamp, row):
        message = robot.pose(stamp, *row[:3])
        return PoseStamped(header=message.header, pose=message.pose.pose)

    maps = ros.listen("range_slam/beacons", Beacons, latched=True)
    start(ros, anchors=False)
    play_beside(ros, Drive(ROUND), "/pose", localised)
    assert_surveyed(maps)


def test_they_are_surveyed_from_tf_and_it_takes_over_when_the_other_localiser_ends(ros):
    def localised(stamp, row):
        yaw = row[2] - row[5]
        shift = np.array([*row[:2], 0.0]) - robot.turned(yaw, np.array([*row[3:5], 0.0]))
        correction = transform("map", "odom", shift, robot.about_z(yaw), stamp + SECOND)
        return TFMessage(
            transforms=[correction, transform("odom", "base_link", (*row[3:5], 0), robot.about_z(row[5]), stamp)]
        )

    def ours():
        return [tf for tf in transforms if len(tf.transforms) == 1]

    maps, folder = ros.listen("range_slam/beacons", Beacons, latched=True), ros.folder / "calibration"
    node, transforms = start(ros, anchors=False, sources="pose=/tf", calibration_dir=folder)
    play_beside(ros, Drive(ROUND), "/tf", localised)
    assert_surveyed(maps)
    assert all(stamps(tf.transforms)[0] < START + SECOND for tf in ours())
    node.stop()

    _, transforms = start(ros, anchors=False, calibration_dir=folder)
    drive = Drive("wait:4 go:10,3 go:10,7", (4, 8, 5.0))
    before, after = split(drive.messages(), 15)
    rival = ros.publisher("/tf", TFMessage)
    ros.meet(NODE)
    for first in range(0, len(before), 1000):
        rival.publish(localised(START, drive.rows[0]))
        ros.ping(NODE)
        play(ros, NODE, before[first : first + 1000])
    ros.wait("the warning", lambda: "another node publishes `map` → `odom`" in ros.says("range_slam", "estimate"))
    assert not ours()
    ros.await_reports(NODE, 4)
    play(ros, NODE, after)
    drive.assert_localised(ours(), by=15.5)
    assert ros.says("range_slam", "estimate") == "converged"
