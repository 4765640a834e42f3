"""What PX4 and MAVROS get from range_slam on a drone whose IMU is the autopilot's."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
from nav_msgs.msg import Odometry
from robot import publish_urdf, transform
from sensors import SECOND, matrix, play, recorded, stamps, table, wxyz, xyz

TOPIC = "/fmu/in/vehicle_visual_odometry"
DOWN_FROM_MAP = np.array([[0, 1, 0], [1, 0, 0], [0, 0, -1]])
BODY_FROM_DOWN = np.diag([1, -1, -1])


def quaternion(rotation):
    values, vectors = np.linalg.eig(rotation)
    axis = vectors[:, np.argmax(values.real)].real
    angle = np.arctan2(axis @ (rotation - rotation.T)[(2, 0, 1), (1, 2, 0)], np.trace(rotation) - 1)
    return np.cos(angle / 2), *np.sin(angle / 2) * axis


def test_px4_and_mavros_get_the_body_in_their_axes_from_the_ground_on(ros, scene, workspace):
    folder, located = scene("drone"), ros.listen("range_slam/odometry", Odometry)
    truth = json.loads((folder / "truth.json").read_text())
    base_from_imu, imu_place = np.array([truth[axis] for axis in ("forward", "left", "up")]), np.array([0.3, 0, -0.2])
    publish_urdf(ros, [transform("base_link", "imu", imu_place, quaternion(base_from_imu))])
    ros.env |= workspace("px4_msgs")
    autopilot = ros.run(sys.executable, Path(__file__).with_name("px4_msgs") / "listener.py")
    anchors = folder / "truth_beacons.csv"
    ros.start("range_slam", reliable=True, anchors_file=anchors, px4_topic=TOPIC, map_faces_north=True)
    ros.wait("both ends", lambda: ros.node.count_publishers(TOPIC) and ros.node.count_subscribers(TOPIC))
    ros.await_reports(["range_slam"], 3)
    messages = recorded(folder, "imu", "ranges", seconds=30)
    play(ros, ["range_slam"], messages)

    def received():
        return [json.loads(line) for line in autopilot.log.splitlines() if line.endswith("}")]

    ros.wait("the last pose", lambda: received() and received()[-1]["timestamp"] * 1000 > stamps(messages)[-1] - SECOND)
    sent, times = received(), np.array(stamps(located))
    attitude_times, attitudes = table(folder / "truth_attitude.csv", 4)

    def true_attitude(stamp):
        return matrix(attitudes[np.searchsorted(attitude_times, stamp)]) @ base_from_imu.T

    # MAVROS finds the axes by the frames' names.
    assert {(one.header.frame_id, one.child_frame_id) for one in located} == {("map", "base_link")}
    grounded = located[np.searchsorted(times, times[0] + SECOND)]
    assert matrix(wxyz(grounded.pose.pose.orientation))[2] == pytest.approx(true_attitude(times[0])[2], abs=0.03)
    assert grounded.pose.covariance[21] < 0.01 < 1 < grounded.pose.covariance[35]

    assert 30 < len(sent) / 30 < 55
    assert {(one["pose_frame"], one["velocity_frame"]) for one in sent} == {(1, 1)}
    for one in sent[-500::50]:
        same = located[np.abs(times - one["timestamp_sample"] * 1000).argmin()]
        assert one["position"] == pytest.approx(DOWN_FROM_MAP @ xyz(same.pose.pose.position), abs=0.02)
        turn = true_attitude(one["timestamp"] * 1000)
        assert matrix(one["q"]) == pytest.approx(DOWN_FROM_MAP @ turn @ BODY_FROM_DOWN, abs=0.1)
        velocity = matrix(wxyz(same.pose.pose.orientation)) @ xyz(same.twist.twist.linear)
        assert one["velocity"] == pytest.approx(DOWN_FROM_MAP @ velocity, abs=0.05)
        assert one["angular_velocity"] == pytest.approx(BODY_FROM_DOWN @ xyz(same.twist.twist.angular), abs=0.02)
        assert one["position_variance"] == pytest.approx(same.pose.covariance[[7, 0, 14]], rel=0.2)

    # The counter moves when the yaw is found, and rests in steady flight.
    resets = [one["reset_counter"] for one in sent]
    assert resets[0] < resets[-500] == resets[-1]


def test_without_px4s_messages_the_node_says_what_to_source(ros):
    node = ros.start("range_slam", px4_topic=TOPIC)
    assert node.wait() == 2
    assert "px4_msgs is not found; source its workspace" in node.log
