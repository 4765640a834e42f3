"""range_slam with an IMU and with fixes."""

import json

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped, TransformStamped
from nav_msgs.msg import Odometry, Path
from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import Imu, NavSatFix
from sensors import SECOND, in_order, matrix, play, recorded, stamps, still, table, vector, wxyz, xyz
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage

#: Metres in a degree of longitude and of latitude, where the scenes are.
DEGREE = np.array([74_625.4, 111_190.3])


def truth(file, width, messages):
    times, values = table(file, width)
    at, times = np.array(stamps(messages)) - times[0], np.array(times) - times[0]
    return np.column_stack([np.interp(at, times, column) for column in values.T])


def assert_turned_as_the_truth(folder, stamped, orientation):
    [attitude] = truth(folder / "truth_attitude.csv", 4, [stamped])
    assert matrix(wxyz(orientation)) == pytest.approx(matrix(attitude / np.linalg.norm(attitude)), abs=0.1)


def test_a_drone_gets_its_pose_at_every_sample_of_the_imu_and_through_an_outage(ros, scene):
    folder = scene("drone")
    located, poses = (
        ros.listen("range_slam/odometry", Odometry),
        ros.listen("range_slam/pose", PoseWithCovarianceStamped),
    )
    moving, paths = ros.listen("/tf", TFMessage), ros.listen("range_slam/path", Path)
    joint = TransformStamped(child_frame_id="antenna")
    joint.header.frame_id, joint.transform.rotation.w = "imu", 1.0
    joint.transform.translation = vector((folder / "truth_tags.csv").read_text().split()[1].split(",")[1:])
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    ros.node.create_publisher(TFMessage, "/tf_static", latched).publish(TFMessage(transforms=[joint]))
    ros.start("range_slam", reliable=True, anchors_file=folder / "truth_beacons.csv")
    inertial, ranges = recorded(folder, "imu", after=20, seconds=20), recorded(folder, "ranges", after=20, seconds=18.5)
    for message in ranges:
        message.header.frame_id = "antenna"
    play(ros, ["range_slam"], in_order(inertial, ranges))
    ros.wait("the last pose", lambda: stamps(located[-1:]) == stamps(poses[-1:]) == stamps(inertial[-1:]))

    assert stamps(located) == stamps(poses) == sorted(stamps(poses))
    located, transforms = located[-1000:], [tf.transforms[0] for tf in moving]
    assert stamps(located) == stamps(inertial[-1000:])
    assert set(stamps(located[:-100])) <= set(stamps(transforms))
    assert {(t.header.frame_id, t.child_frame_id) for t in transforms} == {("map", "range_tag")}
    errors = [xyz(message.pose.pose.position) for message in located] - truth(
        folder / "truth_trajectory.csv", 3, located
    )
    assert np.linalg.norm(errors, axis=1).max() < 0.4

    before, last = located[-400], located[-1]
    assert_turned_as_the_truth(folder, last, last.pose.pose.orientation)
    assert_turned_as_the_truth(folder, transforms[-1], transforms[-1].transform.rotation)
    assert_turned_as_the_truth(folder, paths[-1].poses[-1], paths[-1].poses[-1].pose.orientation)
    assert xyz(last.twist.twist.angular) == pytest.approx(xyz(inertial[-1].angular_velocity), abs=0.03)
    assert np.linalg.eigvalsh(last.pose.covariance.reshape(6, 6)).min() > 0
    assert last.pose.covariance[21::7].max() < 0.01
    assert last.pose.covariance[0] > 2 * before.pose.covariance[0]


def test_the_earth_outlasts_the_sky_is_not_fed_back_and_waits_for_no_faulty_imu(ros, scene):
    folder = scene("hall")
    moving, heard = ros.listen("/tf", TFMessage), ros.listen("gps/fix", NavSatFix)
    anchors = folder / "truth_beacons.csv"
    ros.start("range_slam", "-r", "range_slam/fix:=gps/fix", reliable=True, use_imu=False, anchors_file=anchors)
    imu = ros.publisher("imu/data_raw", Imu)
    ros.meet(["range_slam"])
    assert imu.get_subscription_count() == 0
    assert ros.set_parameter("range_slam", "use_imu", True).successful
    ros.wait("a subscription to the IMU", imu.get_subscription_count)

    fixes = [message for message in recorded(folder, "gnss") if isinstance(message, NavSatFix)]
    ranges = recorded(folder, "ranges", seconds=75)
    in_g = still(5, start=stamps(ranges)[-1] - 5 * SECOND, acceleration=(0, 0, 1))
    play(ros, ["range_slam"], in_order(fixes, ranges, in_g))

    def ours():
        return [fix for fix in heard if fix.header.frame_id == "range_tag"]

    ros.wait("a fix from the hall", lambda: stamps(ours()[-1:]) > [stamps(ranges)[-1] - SECOND // 5])
    ros.await_reports(["range_slam"], 1)
    assert ros.values("range_slam", "input")["fix.received"] == str(len(fixes))
    assert "imu.acceleration_unit" in ros.values("range_slam", "input")
    assert ros.call("/range_slam/save", Trigger).success

    last, origin = ours()[-1], json.loads((folder / "truth.json").read_text())["origin"]
    assert stamps([last])[0] > stamps(fixes)[-1] + 5 * SECOND
    east_north = DEGREE * [last.longitude - origin["longitude"], last.latitude - origin["latitude"]]
    error = np.linalg.norm(east_north - truth(folder / "truth_trajectory.csv", 2, [last])[0])
    assert error < 3 * np.sqrt(last.position_covariance[0] + last.position_covariance[4]) < 10

    latest = {(t.header.frame_id, t.child_frame_id): t.transform for tf in moving for t in tf.transforms}
    assert latest.keys() == {("earth", "map"), ("map", "range_tag")}
    tie = latest["earth", "map"]
    # The surveyed frame has its origin at 48° N 11° E, 550 m up, and its x axis to the east.
    assert xyz(tie.translation) == pytest.approx([4_197_522.1, 815_915.6, 4_717_285.1], abs=5)
    assert matrix(wxyz(tie.rotation))[:, 0] == pytest.approx([-0.191, 0.982, 0], abs=0.1)
