"""What any ROS 2 node is expected to do: its log on /rosout, other packages' parameter files, and prefixed frames."""

import launch_files
import pytest
from plumbline.srv import SetMounting
from rcl_interfaces.msg import Log
from sensors import vector
from test_parameters import get
from tf2_msgs.msg import TFMessage


def test_the_log_reaches_rosout_at_the_level_that_was_asked_for(ros):
    lines = ros.listen("/rosout", Log, latched=True)
    quiet = ros.start("gravity", "-r", "__ns:=/off", "--disable-rosout-logs")
    ros.start("gravity", "-r", "__ns:=/strict", "--log-level", "error")
    ros.start("gravity", "-r", "__ns:=/robot")
    silent = "/robot/imu/data_raw is silent"
    line = ros.wait("the warning", lambda: next((line for line in lines if silent in line.msg), None))
    assert (line.name, line.level) == ("robot.gravity", Log.WARN)
    assert line.stamp.sec > 0
    ros.wait("the others' warnings", lambda: "silent" in quiet.log and "silent" in ros.says("strict/gravity", "input"))
    ros.await_reports(["off/gravity", "strict/gravity"], 1)
    assert {line.name for line in lines} == {"robot.gravity"}


def test_a_file_that_rcl_takes_starts_the_node(ros):
    text = """
drive:
  ros__parameters:
    max_jerk: .NAN
    alpha: 0.2
    alpha: 0.3
    config: [true, false,
    false, true
]
/**:
  ros__parameters: {relaible: true, use_map: true, lat: 48.1}
---
/**:
  ros__parameters: {two_axis: on}
heading:
  ros__parameters:
    use_mag: no
    qos_overrides: {/parameter_events: {publisher: {depth: 10}}}
"""
    (ros.folder / "robot.yaml").write_text(text)
    process = ros.start("heading", "--params-file", ros.folder / "robot.yaml")
    assert get(ros, "heading", "use_mag", "two_axis", "reliable") == [False, True, False]
    assert "`relaible` is left to other nodes; did you mean `reliable`?" in process.log


def test_two_robots_get_separate_frames(ros, scene):
    static, moving = ros.listen("/tf_static", TFMessage, latched=True), ros.listen("/tf", TFMessage)
    robots = ("one", "two")
    for robot in robots:
        arguments = {"namespace": robot, "frame_prefix": f"{robot}/", "recording": scene("robot"), "rate": 10}
        for node in launch_files.expand("replay", gravity="false", heading="false", gait_frame="false", **arguments):
            settings = ("-p", "subscribers:=7") if node.name == "replay" else ("-p", "reliable:=true")
            ros.run(*node.command(), *settings)
    axes = {"forward": vector((1, 0, 0)), "left": vector((0, 1, 0)), "up": vector((0, 0, 1))}
    for robot in robots:
        assert ros.call(f"/{robot}/vehicle_frame/set_mounting", SetMounting, **axes).success

    def edges():
        return {(t.header.frame_id, t.child_frame_id) for tf in static + moving for t in tf.transforms}

    ros.wait("both robots' transforms", lambda: len(edges()) >= 6)
    pairs = [("map", "odom"), ("imu_link", "vehicle_aligned")]
    own = {(f"{robot}/{parent}", f"{robot}/{child}") for robot in robots for parent, child in pairs}
    assert edges() == own | {("earth", f"{robot}/map") for robot in robots}


@pytest.mark.parametrize("name", launch_files.NAMES)
def test_every_launch_file_renames_heading_and_prefixes_frames(name):
    nodes = launch_files.expand(name, heading_topic="compass", recording="any")
    for node in (node for node in nodes if node.name == "heading"):
        assert "heading_topic" in launch_files.declared(name)
        assert node.remaps["heading"] == "compass"
    assert all("frame_prefix" in node.parameters for node in nodes if node.package == "plumbline")
