"""Each node on a real recording, through the replay node. The recordings are not part of the repository."""

import json
import os
from pathlib import Path

import numpy as np
import pytest
from geometry_msgs.msg import Vector3Stamped
from plumbline.msg import Beacons, MagCalibration, Mounting
from sensor_msgs.msg import Imu
from sensors import degrees_between, matrix, stamps, table, xyz

DATA = Path(os.environ.get("PLUMBLINE_DATA", Path(__file__).parents[3] / "shared/data"))
pytestmark = pytest.mark.skipif(not DATA.is_dir(), reason="there are no recordings in ../shared/data")


def replay(ros, node, recording, rate, **parameters):
    """Gives the node's process once it has had the whole recording."""
    process = ros.start(node, reliable=True, **parameters)
    ros.meet([node])
    ros.start("replay", recording=DATA / recording, rate=rate, settle=0.5, linger=600)
    ros.wait("the end", lambda: ros.says("replay", "playback") == "finished")

    def has_all():
        counts = [int(value) for key, value in ros.values(node, "input").items() if key.endswith(".received")]
        return sum(counts) == int(ros.values("replay", "playback")["published"])

    ros.wait("the node to take every message", has_all)
    ros.ping([node])
    return process


def truth(recording):
    return json.loads((DATA / recording / "truth.json").read_text())


def test_gravity_in_a_car(ros):
    gravity = ros.listen("gravity", Vector3Stamped)
    replay(ros, "gravity", "vehicle/kitti_highway", rate=30)
    times, attitudes = table(DATA / "vehicle/kitti_highway/truth_attitude.csv", 4)
    nearest = np.searchsorted(times, stamps(gravity[500::20])).clip(max=len(times) - 1)
    errors = [
        degrees_between(xyz(m.vector), -matrix(attitudes[i])[2]) for m, i in zip(gravity[500::20], nearest, strict=True)
    ]
    assert np.sqrt(np.mean(np.square(errors))) < 2.5


def test_heading_on_a_tumbled_phone(ros):
    irons, oriented = ros.listen("heading/calibration", MagCalibration, latched=True), ros.listen("imu/data", Imu)
    replay(ros, "heading", "magnetometer/phone_tumble", rate=10)
    assert xyz(irons[-1].offset) == pytest.approx(truth("magnetometer/phone_tumble")["offset_tesla"], abs=3e-6)
    assert oriented


def test_vehicle_frame_in_a_car(ros):
    mountings = ros.listen("vehicle_frame/mounting", Mounting, latched=True)
    replay(ros, "vehicle_frame", "vehicle/kitti_town", rate=60)
    assert mountings[-1].converged
    assert degrees_between(xyz(mountings[-1].forward), truth("vehicle/kitti_town")["forward"]) < 5


def test_gait_frame_on_a_person(ros):
    mountings = ros.listen("gait_frame/mounting", Mounting, latched=True)
    replay(ros, "gait_frame", "gait/dsa_chest_outdoor", rate=20)
    found = [mounting for mounting in mountings if mounting.converged][-1]
    assert degrees_between(xyz(found.left), truth("gait/dsa_chest_outdoor")["left"]) < 15


def test_range_slam_on_a_mower(ros):
    maps = ros.listen("range_slam/beacons", Beacons, latched=True)
    replay(ros, "range_slam", "range/plaza2", rate=150)
    true = {
        str(int(name)): place
        for name, *place in np.loadtxt(DATA / "range/plaza2/truth_beacons.csv", delimiter=",", skiprows=1)
    }
    found = np.array([xyz(beacon.position)[:2] for beacon in maps[-1].beacons])
    places = np.array([true[beacon.name][:2] for beacon in maps[-1].beacons])
    assert len(found) == len(true)
    spans = [np.linalg.norm(points[:, None] - points, axis=2) for points in (found, places)]
    assert spans[0] == pytest.approx(spans[1], abs=2)


def test_a_ros_1_bag_without_gravity_gives_no_attitude(ros):
    oriented = ros.listen("imu/data", Imu)
    heading = replay(ros, "heading", "bags/novatel_ins_ros1", rate=1, **{"input.ignore_absent_flags": True})
    assert "gravity has already been removed" in heading.log
    assert not oriented
