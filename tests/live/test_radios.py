"""Differences, links, heights and many tags, from the replay through the node."""

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from plumbline.msg import Beacons
from sensors import rows, stamps, table, xyz


def replay(ros, folder, last, **parameters):
    """Returns once the node has taken every row of these files."""
    ros.start("range_slam", reliable=True, **parameters)
    ros.meet(["range_slam"])
    ros.start("replay", recording=folder, rate=8, settle=1, linger=60)
    counts = {f"{role}.received": str(len(rows(folder / f"{name}.csv"))) for role, name in last.items()}
    ros.wait("every message", lambda: counts.items() <= ros.values("range_slam", "input").items())


def test_differences_and_a_barometer_give_a_pose(ros, scene):
    poses = ros.listen("range_slam/pose", PoseWithCovarianceStamped)
    replay(ros, scene("tdoa"), {"tdoa": "tdoa", "height": "pressure"}, anchors_file=scene("tdoa") / "anchors.csv")
    times, places = table(scene("tdoa") / "truth_trajectory.csv", 3)
    true = places[np.abs(np.array(times) - stamps(poses[-1:])[0]).argmin()]
    assert xyz(poses[-1].pose.pose.position) == pytest.approx(true, abs=0.4)
    assert "range" not in ros.says("range_slam", "input")


def test_links_alone_give_the_map(ros, scene, tmp_path):
    (tmp_path / "site").mkdir()
    (tmp_path / "site/links.csv").write_text((scene("links") / "links.csv").read_text())
    maps = ros.listen("range_slam/beacons", Beacons, latched=True)
    replay(ros, tmp_path / "site", {"links": "links"})
    ros.wait("the map", lambda: maps and len(maps[-1].beacons) == 6)
    places = {beacon.name: xyz(beacon.position) for beacon in maps[-1].beacons}
    for _, (one, other, distance) in rows(tmp_path / "site/links.csv"):
        assert np.linalg.norm(places[one] - places[other]) == pytest.approx(float(distance), abs=0.4)


def test_each_tag_of_a_crowd_has_its_own_position(ros, scene):
    tags = ros.listen("range_slam/tags", Odometry)
    replay(ros, scene("crowd"), {"range": "ranges"}, anchors_file=scene("crowd") / "anchors.csv")
    last = {message.child_frame_id: xyz(message.pose.pose.position) for message in tags}
    lines = (scene("crowd") / "truth_tag_paths.csv").read_text().splitlines()[1:]
    truth = {tag: [float(x), float(y)] for tag, _, x, y, _ in (line.split(",") for line in lines)}
    assert last.keys() == truth.keys() | {"robot"}
    for tag, place in truth.items():
        assert last[tag][:2] == pytest.approx(place, abs=1.5)
