"""range_slam's stored map, on real processes."""

import shutil
import signal

import numpy as np
import yaml
from geometry_msgs.msg import PoseWithCovarianceStamped
from ros_client import plumbline
from sensors import SECOND, play, recorded, stamps
from std_srvs.srv import Trigger


def places(file):
    beacons = yaml.safe_load(file.read_text())["calibration"]["beacons"]
    return {beacon["name"]: beacon for beacon in beacons}


def uncertainty(beacons):
    return np.sqrt(np.mean([np.square(beacon["sigma_m"][:2]).sum() for beacon in beacons.values()]))


def test_a_node_killed_during_a_drive_leaves_a_map_as_good_as_that_of_a_minute_before(ros, scene):
    folder, ranges = ros.folder / "calibration", recorded(scene("robot"), "ranges", seconds=150)
    before = sum(stamp < stamps(ranges)[-1] - 60 * SECOND for stamp in stamps(ranges))
    process = ros.start("range_slam", reliable=True, calibration_dir=folder)
    first = None
    for start in range(0, len(ranges), len(ranges) // 10):
        play(ros, ["range_slam"], ranges[start : start + len(ranges) // 10])
        if not first and (folder / "range_slam.yaml").exists():
            first = places(folder / "range_slam.yaml")
    process.stop(signal.SIGKILL)

    earlier = ros.folder / "earlier"
    earlier.mkdir()
    lines = (scene("robot") / "ranges.csv").read_text().splitlines(keepends=True)
    (earlier / "ranges.csv").write_text("".join(lines[: 1 + before]))
    plumbline("run", earlier, "--out", earlier / "out", "--pass", "live", "--no-report")
    left, wanted = places(folder / "range_slam.yaml"), places(earlier / "out/calibration/range_slam.yaml")
    assert left.keys() == wanted.keys()
    assert uncertainty(left) <= uncertainty(wanted) < uncertainty(first)
    for name, beacon in left.items():
        apart = np.linalg.norm(np.subtract(beacon["position_m"], wanted[name]["position_m"])[:2])
        assert apart < 4 * uncertainty(wanted)


def test_a_shared_map_is_localised_in_and_never_written(ros, scene, results):
    folder = shutil.copytree(results("robot") / "calibration", ros.folder / "calibration")
    files = {file: file.read_bytes() for file in folder.iterdir()}
    poses = ros.listen("range_slam/pose", PoseWithCovarianceStamped)
    process = ros.start("range_slam", reliable=True, calibration_dir=folder, update_map=False)
    ranges = recorded(scene("robot"), "ranges", after=60, seconds=45)
    play(ros, ["range_slam"], ranges)
    assert stamps(poses)[0] < stamps(ranges)[0] + 2 * SECOND
    refusal = ros.call("/range_slam/save", Trigger)
    assert not refusal.success
    assert "update_map" in refusal.message
    assert process.stop() == 0
    assert {file: file.read_bytes() for file in folder.iterdir()} == files


def test_a_map_made_under_another_scale_does_not_destroy_the_stored_one(ros, scene, results):
    folder = shutil.copytree(results("robot") / "calibration", ros.folder / "calibration")
    good = (folder / "range_slam.yaml").read_bytes()
    process = ros.start("range_slam", reliable=True, calibration_dir=folder, range_scale=1.5)
    play(ros, ["range_slam"], recorded(scene("robot"), "ranges", seconds=70))
    assert ros.call("/range_slam/save", Trigger).success
    [kept] = folder.glob("range_slam.*.yaml")
    assert kept.read_bytes() == good != (folder / "range_slam.yaml").read_bytes()
    assert kept.name in process.log
    assert "range_scale" in process.log
