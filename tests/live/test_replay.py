"""The replay node."""

import numpy as np
import pytest
from geometry_msgs.msg import TwistStamped, Vector3Stamped
from nav_msgs.msg import Odometry
from plumbline.msg import Ranges
from ros_client import nanos, plumbline
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu, MagneticField, NavSatFix, Range
from sensors import TOPICS, recorded, stamps, table, xyz
from std_srvs.srv import Trigger


def crop(source, folder, seconds):
    folder.mkdir()
    for name in ("imu", "mag", "gnss", "odom", "ranges"):
        heading, *lines = (source / f"{name}.csv").read_text().splitlines()
        end = float((source / "imu.csv").read_text().splitlines()[1].split(",")[0]) + seconds
        kept = [line for line in lines if float(line.split(",")[0]) < end]
        (folder / f"{name}.csv").write_text("\n".join([heading, *kept]))
    return folder


@pytest.fixture
def short(scene, tmp_path):
    return crop(scene("robot"), tmp_path / "short", seconds=10)


def test_a_subscriber_that_comes_late_gets_every_message_of_every_sensor(ros, short):
    replay = ros.start("replay", recording=short, rate=10, subscribers=6, settle=1, linger=2)
    ros.wait("the replay", lambda: ros.status("replay", "playback"))
    kinds = (Imu, MagneticField, NavSatFix, TwistStamped, Odometry, Ranges)
    heard = {kind: ros.listen(TOPICS[kind][0], kind) for kind in kinds}
    ros.wait("the end", lambda: replay.child.poll() is not None)
    ros.take()
    assert replay.wait() == 0
    messages = recorded(short)
    for kind in kinds:
        assert stamps(heard[kind]) == stamps(message for message in messages if isinstance(message, kind))
    last = {type(message): message for message in messages}
    assert heard[Imu][-1].angular_velocity == last[Imu].angular_velocity
    assert heard[MagneticField][-1].magnetic_field == last[MagneticField].magnetic_field
    assert heard[NavSatFix][-1].longitude == last[NavSatFix].longitude
    assert heard[TwistStamped][-1].twist == last[TwistStamped].twist
    assert heard[Odometry][-1].pose.pose == last[Odometry].pose.pose
    assert heard[Ranges][-1].ranges == last[Ranges].ranges


def test_odometry_gets_its_twist_in_the_vehicles_axes_and_a_jump_is_not_believed(ros):
    """The robot drives a circle at 2 m/s and 0.5 rad/s, and its odometry restarts after four seconds."""
    turns = [0.5 * (tick % 40) / 10 for tick in range(60)]
    poses = [(4 * np.sin(turn), 4 - 4 * np.cos(turn), 0, np.cos(turn / 2), 0, 0, np.sin(turn / 2)) for turn in turns]
    rows = np.column_stack([100 + np.arange(60) / 10, poses])
    np.savetxt(ros.folder / "odom.csv", rows, "%.9f", ",", header="t,x,y,z,qw,qx,qy,qz", comments="")
    heard = ros.listen("odom", Odometry)
    ros.start("replay", recording=ros.folder / "odom.csv", rate=20, settle=1, linger=60)
    ros.wait("the end", lambda: len(heard) == 60)
    for message in heard[2:40] + heard[42:]:
        twist = message.twist.twist
        assert [*xyz(twist.linear), *xyz(twist.angular)] == pytest.approx([2, 0, 0, 0, 0, 0.5], abs=1e-3)
        assert all(0 < variance < 0.01 for variance in message.twist.covariance[::7])
    assert heard[0].twist.covariance[0] > 100 < heard[40].twist.covariance[0]


def test_fields_say_which_column_holds_what(ros):
    (ros.folder / "log.csv").write_text("t,who,p\n" + "".join(f"{100 + tick},a,{250 + tick}\n" for tick in range(5)))
    heard = ros.listen("ranges", Ranges)
    ros.start("replay", recording=ros.folder / "log.csv", fields="beacon=who,range=p*0.01", rate=100, linger=60)
    ros.wait("the ranges", lambda: len(heard) == 5)
    assert (heard[0].ranges[0].beacon, heard[0].ranges[0].range) == ("a", pytest.approx(2.5))


def test_sim_time_a_pause_and_ten_times_the_speed_change_nothing(ros, short):
    plumbline("run", short, "--out", ros.folder / "out", "--only", "gravity", "--pass", "live", "--no-report")
    times, expected = table(ros.folder / "out/gravity.csv", 3)
    gravity, clock = ros.listen("gravity", Vector3Stamped), ros.listen("/clock", Clock)
    ros.start("gravity", use_sim_time=True, reliable=True)
    ros.start("replay", recording=short, paused=True, rate=0.1, subscribers=4, settle=0.5)
    ros.meet(["gravity", "replay"])
    assert ros.set_parameter("replay", "paused", False).successful
    ros.wait("the start", lambda: gravity)
    assert ros.set_parameter("replay", "paused", True).successful
    ros.wait("the pause", lambda: ros.says("replay", "playback") == "paused")
    ros.await_reports(["gravity"], 1)
    held = len(gravity)
    ros.await_reports(["replay"], 1)
    assert len(gravity) == held < len(times)
    assert ros.set_parameter("replay", "rate", 10).successful
    assert ros.set_parameter("replay", "paused", False).successful
    ros.wait("the end", lambda: len(gravity) == len(times))
    np.testing.assert_array_equal([xyz(message.vector) for message in gravity], expected)
    ticks = [nanos(tick.clock) for tick in clock]
    assert ticks == sorted(ticks)
    assert times[0] <= ticks[0] < ticks[-1] <= times[-1] + 10**8


def test_a_loop_restarts_the_node_once_each_time_round(ros, short):
    gravity = ros.listen("gravity", Vector3Stamped)
    ros.start("gravity", reliable=True)
    ros.meet(["gravity"])
    ros.start("replay", recording=short, rate=20, looping=True, settle=0.5, topics="fix=none vel=none odom=none")
    once = stamps(recorded(short, "imu"))
    ros.wait("two rounds", lambda: len(gravity) >= 2 * len(once))
    assert stamps(gravity[: 2 * len(once)]) == once + once
    ros.wait("the count", lambda: "imu.jumped_back" in ros.values("gravity", "input"))
    assert ros.values("gravity", "input")["odom.received"] == "0"


def test_a_bag_plays_and_reset_rewinds_it(ros):
    bag = ros.folder / "cat.mcap"
    plumbline("simulate", "cat", "--out", bag)
    single, rounds = ros.listen("range", Range), ros.listen("ranges", Ranges)
    ros.start("replay", recording=bag, rate=0.1, subscribers=2, settle=0.5, linger=60)
    ros.wait("the first range", lambda: single + rounds)
    assert ros.call("/replay/reset", Trigger).success
    assert ros.set_parameter("replay", "rate", 1000).successful
    ros.wait("the end", lambda: len(set(stamps(single + rounds))) == 51)
    heard = stamps(single + rounds)
    assert heard.count(heard[0]) >= 2


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({}, "recording:=PATH"),
        ({"recording": "absent.mcap"}, "absent.mcap"),
        ({"recording": ".", "topics": "gyro=/a"}, "no role `gyro`"),
        ({"recording": ".", "rate": 0}, "from 0.001 to 1000"),
    ],
)
def test_what_cannot_be_played_is_refused(ros, parameters, cause):
    replay = ros.start("replay", **parameters)
    assert replay.wait() == 2
    assert cause in replay.log
