"""Launch and config files, against the real executables."""

import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import launch_files
import pytest
import yaml
from rcl_interfaces.srv import GetParameters
from rclpy.parameter import parameter_value_to_python
from ros_client import ESTIMATORS, executable, plumbline

ROOT = Path(__file__).parents[2]
FILES = sorted(file.name.split(".")[0] for file in ROOT.glob("launch/*.xml"))
#: The files that start other packages' nodes too.
KITS = ["nav2", "robot_localization"]
needs_ros2 = pytest.mark.skipif(not shutil.which("ros2"), reason="this ROS 2 has no `ros2` command")


def arguments_for(name, scene):
    """Every topic renamed, in a namespace."""
    declared = launch_files.declared(name)
    arguments = {key: f"renamed/{key}" for key in declared if key.endswith("_topic")}
    special = {"recording": scene("robot"), "rate": 0.5, "find_mounting": "true"}
    arguments |= {key: value for key, value in special.items() if key in declared}
    return arguments | {"namespace": "robot", "use_sim_time": "true"}


def assert_running_as_described(ros, nodes):
    """Each remap has matched a real topic, and `use_sim_time` has arrived."""
    for node in nodes:
        answer = ros.call(f"/robot/{node.name}/get_parameters", GetParameters, names=["use_sim_time"])
        assert answer.values[0].bool_value

        def topics(node=node):
            if (node.name, "/robot") not in ros.node.get_node_names_and_namespaces():
                return set()
            asked = (ros.node.get_publisher_names_and_types_by_node, ros.node.get_subscriber_names_and_types_by_node)
            return {topic for ask in asked for topic, _ in ask(node.name, "/robot")}

        wanted = {f"/robot/{topic}" for topic in node.remaps.values()}
        ros.wait(f"{node.name} on {wanted}", lambda wanted=wanted, topics=topics: wanted <= topics())


def test_there_is_a_file_for_each_node():
    assert set(FILES) == {*ESTIMATORS, "all", "replay", *KITS}
    assert [node.name for node in launch_files.expand("all")] == list(ESTIMATORS)
    assert [node.name for node in launch_files.expand("replay", recording="x", estimators="false")] == ["replay"]


@pytest.mark.parametrize("name", FILES)
def test_what_a_file_describes_runs(ros, scene, name):
    assert {"namespace", "params_file", "use_sim_time"} <= launch_files.declared(name).keys()
    arguments = arguments_for(name, scene)
    nodes = [node for node in launch_files.expand(name, **arguments) if node.package == "plumbline"]
    assert {value for key, value in arguments.items() if key.endswith("_topic")} <= {
        topic for node in nodes for topic in node.remaps.values()
    }
    processes = [ros.run(*node.command()) for node in nodes]
    assert_running_as_described(ros, nodes)
    assert not [process.log for process in processes if "left to other nodes" in process.log]


@needs_ros2
@pytest.mark.parametrize("name", [name for name in FILES if name not in KITS])
def test_ros2_launch_starts_and_stops_it(ros, scene, name):
    arguments = arguments_for(name, scene)
    words = [f"{key}:={value}" for key, value in arguments.items()]
    launch = ros.run("ros2", "launch", "plumbline", f"{name}.launch.xml", *words)
    nodes = launch_files.expand(name, **arguments)
    assert_running_as_described(ros, nodes)
    assert launch.stop(signal.SIGINT) == 0
    assert launch.log.count("process has finished cleanly") == len(nodes)


@needs_ros2
@pytest.mark.parametrize("name", KITS)
def test_ros2_launch_reads_a_kit(ros, name):
    launch = ros.run("ros2", "launch", "plumbline", f"{name}.launch.xml", "--show-args")
    assert launch.wait() == 0
    assert all(f"'{argument}'" in launch.log for argument in launch_files.declared(name))


@needs_ros2
def test_a_replay_that_fails_ends_its_launch(ros):
    launch = ros.run("ros2", "launch", "plumbline", "replay.launch.xml", "recording:=absent.mcap")
    assert launch.wait() == 1
    assert "absent.mcap" in launch.log
    assert "the replay failed" in launch.log


def test_the_example_parameters_are_the_defaults_and_the_command_line_takes_them(ros, scene):
    def flat(tree, prefix=""):
        for key, value in tree.items():
            yield from flat(value, f"{prefix}{key}.") if isinstance(value, dict) else [(prefix + key, value)]

    file = launch_files.SHARE / "config/plumbline.yaml"
    sections = {key: dict(flat(value["ros__parameters"])) for key, value in yaml.safe_load(file.read_text()).items()}
    assert sections.keys() == {"/**", *(f"/**/{node}" for node in ESTIMATORS)}
    for node in ESTIMATORS:
        ros.start(node)
    for node in ESTIMATORS:
        written = sections["/**"] | sections[f"/**/{node}"]
        values = ros.call(f"/{node}/get_parameters", GetParameters, names=list(written)).values
        assert [parameter_value_to_python(value) for value in values] == list(written.values())
    for name in ("plumbline", *KITS):
        plumbline("run", scene("cat"), "--out", ros.folder / name, "--params", file.with_stem(name), "--no-report")


def test_rviz_shows_topics_that_exist_with_matching_qos(ros):
    config = yaml.safe_load((launch_files.SHARE / "config/plumbline.rviz").read_text())["Visualization Manager"]
    displays = [display for display in config["Displays"] if "Topic" in display]
    ros.start("range_slam")
    assert displays
    for display in displays:
        topic = display["Topic"]
        [publisher] = ros.wait(topic["Value"], lambda name=topic["Value"]: ros.node.get_publishers_info_by_topic(name))
        assert publisher.topic_type.split("/")[-1].removesuffix("Stamped") == display["Class"].split("/")[-1]
        assert publisher.qos_profile.durability.name == topic["Durability Policy"].upper().replace(" ", "_")


def test_the_manifest_names_every_package_that_is_bound_or_linked():
    manifest = ElementTree.parse(ROOT / "package.xml")
    named = {element.text for element in manifest.findall("depend")} | {"plumbline"}
    assert set(os.environ["IDL_PACKAGE_FILTER"].split(";")[:-1]) <= named
    prefixes = [Path(prefix) for prefix in os.environ["AMENT_PREFIX_PATH"].split(":")]
    dynamic = subprocess.check_output(["readelf", "--dynamic", executable("range_slam")], text=True)
    needed = re.findall(r"NEEDED.*\[(lib.+)\]", dynamic)
    from_ros = [name for name in needed if any((prefix / "lib" / name).exists() for prefix in prefixes)]
    # In a ROS 2 made of wheels, rmw_implementation is a link to the one middleware.
    packages = {
        re.sub(r"^lib|(__.*)?\.so.*", "", name).replace("rmw_fastrtps_cpp", "rmw_implementation") for name in from_ros
    }
    assert {"rcl", "sensor_msgs"} <= packages <= named
    assert f"plumbline {manifest.findtext('version')}" == plumbline("--version").strip()


def test_the_demo_prints_the_truth_beside_what_was_published():
    printed = subprocess.check_output(
        [sys.executable, ROOT / "scripts/demo.py", "--scene", "walker", "--rate", "20"], text=True
    )
    errors = [float(error) for error in re.findall(r"([\d.]+)°$", printed, re.MULTILINE)]
    assert len(errors) == 3
    assert max(errors) < 8
