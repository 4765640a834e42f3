"""Faulty input: the node says what is wrong, in its log and its diagnostics, and publishes nothing unsound."""

import math

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped, Vector3Stamped
from plumbline.msg import Beacons, Heading, Mounting
from plumbline.srv import SetMounting
from sensor_msgs.msg import Imu, MagneticField, NavSatFix, Range
from sensors import (
    SECOND,
    START,
    G,
    fix,
    imu,
    in_order,
    mag,
    matrix,
    play,
    ranges,
    recorded,
    stamped,
    stamps,
    still,
    vector,
    wxyz,
    xyz,
)
from tf2_msgs.msg import TFMessage

TICK = SECOND // 100


def says(ros, process, node, *words):
    def said():
        status = ros.status(node, "input")
        return status and status.level == status.WARN and all(w in status.message and w in process.log for w in words)

    ros.wait(f"{node} to say {words}", said)


def test_faulty_stamps_and_values_are_counted_and_survived(ros):
    gravity = ros.listen("gravity", Vector3Stamped)
    node = ros.start("gravity")
    year = 365 * 86400 * SECOND
    good = [*still(1), *[imu(START + SECOND)] * 3, *still(1, START + year), *still(1, START, acceleration=(0, 0, -G))]
    late = imu(START + 10 * TICK)
    unusable = [imu(START, (math.nan, 0, G)), imu(START, rate=(math.inf, 0, 0)), imu(START, (0, 0, 0))]
    fixes = [
        fix(START, 48.0, 11.0, status=-1),
        fix(START, math.nan, 11.0),
        fix(START, 95.0, 11.0),
        fix(START, 48.0, 11.0),
    ]
    fixes[-1].position_covariance[0] = 1e9
    play(ros, ["gravity"], [*good[:50], late, *unusable, *fixes, *good[50:]])
    expected = {"imu.late": "1", "imu.not_finite": "2", "imu.all_zero": "1", "imu.shared_stamp": "2", "imu.gap": "1"}
    expected |= {"imu.jumped_back": "1", "fix.received": "4", "fix.used": "0", "fix.no_fix": "1"}
    assert expected.items() <= ros.values("gravity", "input").items()
    assert all(words in node.log for words in ("/imu/data_raw: NaN", "input.imu_period", "/gps/fix: the receiver"))
    assert stamps(gravity) == stamps(good)
    assert np.linalg.norm([xyz(message.vector) for message in gravity], axis=1) == pytest.approx(G)
    assert xyz(gravity[-1].vector) == pytest.approx((0, 0, G))


def test_zero_stamps_give_way_to_the_time_of_receipt(ros):
    gravity = ros.listen("gravity", Vector3Stamped)
    node = ros.start("gravity")
    began = ros.node.get_clock().now().nanoseconds
    play(ros, ["gravity"], [imu(0)] * 20)
    assert "header stamps are zero" in node.log
    assert len(gravity) == 20
    assert began < min(stamps(gravity)) <= max(stamps(gravity)) < ros.node.get_clock().now().nanoseconds


def test_a_fault_that_lasts_is_logged_every_few_seconds_at_most(ros):
    node = ros.start("gravity")
    publisher = ros.publisher("imu/data_raw", Imu)
    ros.wait("a reminder", lambda: publisher.publish(imu(START, (math.nan, 0, 0))) or node.log.count("so far") >= 2)
    times = [float(line.split("] [")[1]) for line in node.log.splitlines() if "so far" in line]
    assert times[1] - times[0] > 4


def test_silent_topics_are_named_as_resolved_with_the_cause(ros):
    ros.publisher("/robot/sensors/mag", Vector3Stamped)
    ros.publisher("/robot/gps/fix", NavSatFix, best_effort=True)
    remaps = ("-r", "__ns:=/robot", "-r", "imu/data_raw:=/xsens/imu", "-r", "heading:imu/mag:=sensors/mag")
    node = ros.start("heading", *remaps, reliable=True)
    causes = ("/xsens/imu is silent: nothing publishes it", "/robot/gps/fix is silent: its publisher is best effort")
    says(
        ros, node, "robot/heading", *causes, "/robot/sensors/mag is silent: it carries geometry_msgs/msg/Vector3Stamped"
    )


def test_a_sensor_that_stops_and_returns_is_named_and_bridged(ros, scene):
    oriented = ros.listen("imu/data", Imu)
    node = ros.start("heading")
    messages = recorded(scene("tumble"))
    start = stamps(messages)[0]
    gap = range(start + 28 * SECOND, start + 34 * SECOND)
    messages = [
        m for m, stamp in zip(messages, stamps(messages), strict=True) if isinstance(m, Imu) or stamp not in gap
    ]
    play(ros, ["heading"], messages)
    assert "/imu/mag: fell silent" in node.log
    late = [message for message in oriented if stamps([message])[0] >= gap.start]
    assert stamps(late) == [stamp for stamp in stamps(m for m in messages if isinstance(m, Imu)) if stamp >= gap.start]


def test_a_frozen_imu_is_named_and_withdraws_what_is_trusted_until_it_moves(ros, scene):
    oriented, fields = ros.listen("imu/data", Imu), ros.listen("imu/mag_calibrated", MagneticField)
    mountings = ros.listen("vehicle_frame/mounting", Mounting, latched=True)
    heading, _ = ros.start("heading"), ros.start("vehicle_frame")
    axes = {"forward": vector((1, 0, 0)), "left": vector((0, 1, 0)), "up": vector((0, 0, 1))}
    nodes = ["heading", "vehicle_frame"]
    play(ros, nodes, recorded(scene("robot"), "imu", "mag", seconds=30))
    assert ros.call("/vehicle_frame/set_mounting", SetMounting, **axes).success
    ros.wait("the mounting", lambda: mountings and mountings[-1].converged)
    assert oriented and fields

    stuck = recorded(scene("robot"), "imu", "mag", after=30, seconds=4)
    first, *rest = (message for message in stuck if isinstance(message, Imu))
    for message in rest:
        message.linear_acceleration, message.angular_velocity = first.linear_acceleration, first.angular_velocity
    play(ros, nodes, stuck)
    assert max(stamps(oriented + fields)) < stamps([first])[0] + SECOND
    for node in nodes:
        status = ros.status(node, "estimate")
        assert (status.level, ros.values(node, "estimate")["converged"]) == (status.ERROR, "false")
        assert status.message.startswith("/imu/data_raw: ")
        assert "frozen" in status.message
    assert "frozen" in heading.log
    ros.wait("the withdrawal", lambda: not mountings[-1].converged and "frozen" in mountings[-1].reason)

    play(ros, nodes, recorded(scene("robot"), "imu", "mag", after=34, seconds=30))
    assert stamps(oriented)[-1] > stamps(stuck)[-1]


def test_clocks_that_are_apart_are_measured(ros):
    node = ros.start("heading")
    publishers = ros.publisher("imu/data_raw", Imu), ros.publisher("imu/mag", MagneticField)
    ticks = iter(range(10**6))

    def said():
        stamp = START + next(ticks) * TICK
        publishers[0].publish(imu(stamp))
        publishers[1].publish(mag(stamp + 7 * SECOND, (2e-5, 0, -4e-5)))
        return "/imu/mag: its clock is 7.0 s ahead" in node.log

    ros.wait("the offset", said)


@pytest.mark.parametrize(("size", "words"), [(1.0, "input.acceleration_scale=9.80665"), (0.02, "already been removed")])
def test_acceleration_that_is_not_in_si_gives_no_attitude(ros, size, words):
    oriented = ros.listen("imu/data", Imu)
    node = ros.start("heading", use_mag=False)
    play(ros, ["heading"], still(8, acceleration=(0, 0, size)))
    status = ros.status("heading", "estimate")
    assert status.level == status.ERROR
    assert words in status.message
    assert words in node.log
    assert not oriented


def test_without_a_magnetometer_the_tilt_comes_with_an_unobserved_yaw(ros):
    oriented, headings = ros.listen("imu/data", Imu), ros.listen("heading", Heading)
    ros.start("heading", use_mag=False)
    messages = still(5, acceleration=(0, 0, -G), frame="/imu")
    for message in messages:
        message.orientation.w = 0.0
        message.linear_acceleration_covariance[0] = 0.04
    play(ros, ["heading"], messages)
    last = oriented[-1]
    assert last.header.frame_id == "imu"
    assert matrix(wxyz(last.orientation))[2] == pytest.approx((0, 0, -1))
    assert 0 < last.orientation_covariance[0] < 0.01 < 3 < last.orientation_covariance[8]
    assert last.linear_acceleration_covariance[8] == 0.04
    assert 0 < last.angular_velocity_covariance[8] < 1e-4
    assert (headings[-1].north, headings[-1].converged) == (Heading.NORTH_UNOBSERVED, False)


def test_an_absent_gyro_is_said_and_stays_marked_absent(ros):
    linear = ros.listen("imu/linear_acceleration", Imu)
    node = ros.start("gravity")
    messages = still(10)
    for message in messages:
        message.angular_velocity_covariance[0] = -1.0
    play(ros, ["gravity"], messages)
    assert "input.ignore_absent_flags" in node.log
    assert linear[-1].angular_velocity_covariance[0] == -1


def test_yaw_is_enu_at_the_four_compass_points_with_declination_applied_once(ros):
    """One node per case. The field is in µT, which must not matter."""
    cases = {"east": (0, 12), "north": (90, -12), "west": (180, 12), "south": (-90, -12)}
    heard, messages = {}, []
    for name, (_, declination) in cases.items():
        heard[name] = ros.listen(f"/{name}/heading", Heading), ros.listen(f"/{name}/imu/data", Imu)
        ros.start("heading", "-r", f"__ns:=/{name}", declination_deg=declination, assume_calibrated=True)
        messages.append((ros.publisher(f"/{name}/imu/data_raw", Imu), ros.publisher(f"/{name}/imu/mag", MagneticField)))
    nodes = [f"{name}/heading" for name in cases]
    ros.meet(nodes)
    ros.wait("subscribers", lambda: all(publisher.get_subscription_count() for pair in messages for publisher in pair))
    for (imus, mags), (yaw, declination) in zip(messages, cases.values(), strict=True):
        field_direction = math.radians(90 - declination - yaw)
        for tick in range(0, 800, 4):
            imus.publish(imu(START + tick * TICK))
            mags.publish(
                mag(START + tick * TICK, (20 * math.cos(field_direction), 20 * math.sin(field_direction), -44))
            )
        ros.ping(nodes)
    for name, (yaw, _) in cases.items():
        headings, oriented = heard[name]
        ros.wait(name, lambda headings=headings: len(headings) == 200)
        facing = math.cos(math.radians(yaw)), math.sin(math.radians(yaw))
        last = headings[-1]
        assert matrix(wxyz(oriented[-1].orientation))[:2, 0] == pytest.approx(facing, abs=0.01)
        assert (math.cos(last.yaw), math.sin(last.yaw)) == pytest.approx(facing, abs=0.01)
        assert (math.sin(last.bearing), math.cos(last.bearing)) == pytest.approx(facing, abs=0.01)
        assert last.north == Heading.NORTH_TRUE


def test_an_imu_without_a_frame_gets_one_in_tf(ros):
    transforms = ros.listen("/tf_static", TFMessage, latched=True)
    mountings = ros.listen("vehicle_frame/mounting", Mounting, latched=True)
    ros.start("vehicle_frame")
    ros.wait("the first mounting", lambda: mountings)
    assert not mountings[0].converged
    assert mountings[0].reason
    axes = {"forward": vector((1, 0, 0)), "left": vector((0, 1, 0)), "up": vector((0, 0, 1))}
    assert ros.call("/vehicle_frame/set_mounting", SetMounting, **axes).success
    play(ros, ["vehicle_frame"], still(0.1, frame=""))
    assert [(t.header.frame_id, t.child_frame_id) for t in transforms[-1].transforms] == [
        ("imu_link", "vehicle_aligned")
    ]


def test_bad_ranges_place_no_beacon_and_the_tag_hangs_under_the_map(ros, scene):
    maps, transforms = ros.listen("range_slam/beacons", Beacons, latched=True), ros.listen("/tf", TFMessage)
    poses = ros.listen("range_slam/pose", PoseWithCovarianceStamped)
    ros.start("range_slam", anchors_file=scene("robot") / "truth_beacons.csv")
    good = recorded(scene("robot"), "ranges", seconds=40)
    stamp = stamps(good)[600]
    bad = [ranges(stamp, "bad", distance) for distance in (-1.0, 0.0, 1e9, math.nan)] + [ranges(stamp, "once", 5.0)]
    as_range = [
        stamped(Range(range=one.range, max_range=100.0), stamp, f"/{one.beacon}")
        for message, stamp in zip(good, stamps(good), strict=True)
        for one in message.ranges
    ]
    play(ros, ["range_slam"], in_order(as_range, bad))
    assert ros.values("range_slam", "input")["range.used"] == str(len(good) + 1)
    assert {beacon.name for beacon in maps[-1].beacons} == {message.ranges[0].beacon for message in good}
    assert all(beacon.surveyed for beacon in maps[-1].beacons)
    truth = np.loadtxt(scene("robot") / "truth_trajectory.csv", delimiter=",", skiprows=1)
    true_place = [np.interp(stamps(poses)[-1] * 1e-9, truth[:, 0], truth[:, axis]) for axis in (1, 2)]
    assert xyz(poses[-1].pose.pose.position)[:2] == pytest.approx(true_place, abs=0.5)
    assert {(t.header.frame_id, t.child_frame_id) for tf in transforms for t in tf.transforms} == {("map", "range_tag")}
