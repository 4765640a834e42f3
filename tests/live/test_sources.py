"""The launch argument `sources`: any installed message type, a topic per anchor, and an IMU on two topics."""

import sys
from pathlib import Path

import launch_files
import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped, TwistWithCovarianceStamped, Vector3Stamped
from plumbline.msg import Beacons
from ros_client import plumbline
from sensor_msgs.msg import Imu, Range
from sensors import BURST, SECOND, START, imu, recorded, stamped, stamps, table, xyz
from std_msgs.msg import String

RADIO = Path(__file__).with_name("radio_msgs")
BEACONS = {f"b{number}" for number in range(1, 7)}


def launch(ros, name, *settings, **arguments):
    [node] = launch_files.expand(name, **arguments)
    return ros.run(*node.command(), *(word for one in ("reliable:=true", *settings) for word in ("-p", one)))


def send(ros, node, messages):
    """Publishes pairs of topic and message, once the node has found their topics."""
    publishers = {topic: ros.publisher(topic, type(message)) for topic, message in messages}
    ros.wait("the subscriptions", lambda: all(one.get_subscription_count() for one in publishers.values()))
    ros.meet([node])
    for index, (topic, message) in enumerate(messages):
        publishers[topic].publish(message)
        if index % BURST == 0:
            ros.ping([node])


def test_a_radio_that_plumbline_was_not_built_with_feeds_range_slam(ros, scene, workspace):
    cases = {"guessed": "", "mapped": "range=raw*0.01,valid=error==0", "wrong": "range=metres"}
    anchors = f"anchors_file:={scene('robot') / 'truth_beacons.csv'}"
    launch(ros, "range_slam", namespace="unsourced", sources="range=/uwb/round")
    ros.env |= workspace("radio_msgs")
    poses, nodes = {}, {}
    for case, fields in cases.items():
        poses[case] = ros.listen(f"/{case}/range_slam/pose", PoseWithCovarianceStamped)
        nodes[case] = launch(ros, "range_slam", anchors, namespace=case, sources="range=/uwb/round", fields=fields)
    ros.meet(f"{case}/range_slam" for case in cases)
    ros.run(sys.executable, RADIO / "driver.py", scene("robot") / "ranges.csv", 900, 2)

    times, places = table(scene("robot") / "truth_trajectory.csv", 2)
    for case, received in [("guessed", "1800"), ("mapped", "900")]:
        node = f"{case}/range_slam"
        ros.wait(case, lambda node=node, count=received: ros.values(node, "input").get("range.received") == count)
        last = ros.wait("a pose", lambda case=case: poses[case])[-1]
        true = places[np.abs(np.array(times) - stamps([last])[0]).argmin()]
        assert xyz(last.pose.pose.position)[:2] == pytest.approx(true, abs=0.5)
    assert "--fields 'beacon=nodes.id,range=nodes.distance_mm*0.001'" in nodes["guessed"].log
    for case, cause in [("wrong", "there is no field `metres`"), ("unsourced", "radio_msgs is not found; source")]:
        ros.wait(cause, lambda case=case, cause=cause: cause in ros.says(f"{case}/range_slam", "input"))


@pytest.mark.parametrize("frames", ["tag", "beacons"])
def test_a_range_topic_per_anchor_is_named_by_what_tells_them_apart(ros, scene, frames):
    maps = ros.listen("range_slam/beacons", Beacons, latched=True)
    # The wildcard matches a topic that holds no range too.
    ros.publisher("/uwb/status", String)
    launch(ros, "range_slam", f"anchors_file:={scene('robot') / 'truth_beacons.csv'}", sources="range=uwb/*")
    rounds = recorded(scene("robot"), "ranges", seconds=30)
    messages = []
    for stamp, [one] in zip(stamps(rounds), (message.ranges for message in rounds), strict=True):
        topic, frame = (f"to_{one.beacon}", "tag") if frames == "tag" else (f"channel_{one.beacon[1]}0", one.beacon)
        messages.append((f"/uwb/{topic}/range", stamped(Range(range=one.range, max_range=100.0), stamp, frame)))
    # One anchor comes into reach only later.
    late = messages[0][0]
    send(ros, "range_slam", [pair for pair in messages[:200] if pair[0] != late])
    send(ros, "range_slam", messages[200:])
    ros.wait("the map", lambda: maps and sum(beacon.used > 0 for beacon in maps[-1].beacons) >= len(BEACONS))
    assert {beacon.name for beacon in maps[-1].beacons} == BEACONS
    assert not maps[-1].unplaced
    assert "status" not in ros.says("range_slam", "input")


@pytest.mark.parametrize("kind", [Imu, Vector3Stamped])
def test_accelerometer_and_gyro_on_two_topics_give_what_one_topic_gives(ros, scene, kind):
    plumbline("run", scene("tumble"), "--out", ros.folder, "--only", "gravity", "--pass", "live", "--no-report")
    times, expected = table(ros.folder / "gravity.csv", 3)
    gravity = ros.listen("gravity", Vector3Stamped)
    launch(ros, "gravity", sources="imu=/camera/accel/sample imu=/camera/gyro/sample")
    whole, messages = recorded(scene("tumble"), "imu", seconds=8), []
    for stamp, message in zip(stamps(whole), whole, strict=True):
        for name, field in [("accel", "linear_acceleration"), ("gyro", "angular_velocity")]:
            half = kind(**{field if kind is Imu else "vector": getattr(message, field)})
            messages.append((f"/camera/{name}/sample", stamped(half, stamp, "imu")))
    send(ros, "gravity", messages)
    ros.wait("the end", lambda: len(gravity) >= len(whole) - 1)
    assert stamps(gravity) == times[: len(gravity)]
    np.testing.assert_array_equal([xyz(message.vector) for message in gravity], expected[: len(gravity)])


def test_a_velocity_with_covariance_is_used_and_a_source_that_is_missing_is_named(ros):
    launch(ros, "gravity", sources="vel=/ublox/fix_velocity odom=/wheels mag=/not_for_gravity")
    messages = []
    for tick in range(300):
        stamp = START + tick * SECOND // 100
        messages.append(("imu/data_raw", imu(stamp)))
        if tick % 20 == 0 and tick < 200:
            messages.append(("/ublox/fix_velocity", stamped(TwistWithCovarianceStamped(), stamp, "gps")))
    send(ros, "gravity", messages)
    ros.wait("the velocities", lambda: ros.values("gravity", "input").get("vel.used") == "10")
    ros.wait("the warning", lambda: "/wheels is silent: nothing publishes it" in ros.says("gravity", "input"))
    assert "not_for_gravity" not in ros.says("gravity", "input")


def test_the_usual_topic_in_another_type_is_told_the_remedy(ros):
    ros.publisher("gps/vel", TwistWithCovarianceStamped)
    ros.start("gravity")
    ros.wait("the remedy", lambda: "sources:=vel=/gps/vel" in ros.says("gravity", "input"))


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [({"sources": "radio=/uwb"}, "no role `radio`"), ({"sources": "range=/uwb", "fields": "far=x"}, "no key `far`")],
)
def test_what_cannot_be_understood_stops_the_start(ros, parameters, cause):
    node = ros.start("range_slam", **parameters)
    assert node.wait() == 2
    assert cause in node.log
