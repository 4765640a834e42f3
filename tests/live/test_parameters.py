"""Parameters at the start, and through the services behind `ros2 param`."""

import pytest
from geometry_msgs.msg import Vector3Stamped
from rcl_interfaces.msg import Parameter as ParameterMessage
from rcl_interfaces.srv import (
    DescribeParameters,
    GetParameters,
    GetParameterTypes,
    ListParameters,
    SetParametersAtomically,
)
from rclpy.parameter import Parameter, parameter_value_to_python
from ros_client import ESTIMATORS
from sensors import play, still


def get(ros, node, *names):
    values = ros.call(f"/{node}/get_parameters", GetParameters, names=names).values
    return [parameter_value_to_python(value) for value in values]


@pytest.mark.parametrize(
    ("node", "parameters", "words"),
    [
        ("gravity", {"methd": "keypoints"}, ["`methd`", "nearest is `method`"]),
        ("gravity", {"method": "magic"}, ["`method`", "`keypoints`"]),
        ("heading", {"declination_deg": 200}, ["`declination_deg`", "from -180 to 180"]),
        ("range_slam", {"kernel": "impulse_response"}, ["`impulse_response`", "at least two numbers"]),
        ("range_slam", {"anchors_file": "absent.csv"}, ["absent.csv"]),
        ("range_slam", {"map_frame": "/"}, ["`map_frame`", "empty"]),
        ("vehicle_frame", {"imu_position": [1, 2]}, ["`imu_position`", "three"]),
    ],
)
def test_a_bad_parameter_stops_the_start(ros, node, parameters, words):
    process = ros.start(node, **parameters)
    assert process.wait() == 2
    assert all(word in process.log for word in words), process.log


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("gravity:\n  ros__parameters:\n    relaible: true\n", "nearest is `reliable`"),
        ("gravity:\n  ros__parameters:\n    use_mag: true\n", "no parameter `use_mag`"),
        ("gravity:\n  ros_parameters:\n    reliable: true\n", "two underscores"),
        ("gravity:\n  ros__parameters:\n    reliable: [\n", "line"),
    ],
)
def test_a_bad_file_is_named(ros, text, cause):
    (ros.folder / "bad.yaml").write_text(text)
    process = ros.start("gravity", "--params-file", ros.folder / "bad.yaml")
    assert process.wait() == 2
    assert "bad.yaml" in process.log
    assert cause in process.log


def test_a_shared_file_reaches_a_node_in_a_namespace(ros):
    text = """
/**/heading:
  ros__parameters: {declination_deg: 3, input: {aid_delay: 0.2}}
/**:
  ros__parameters: {declination_deg: 9.0, use_mag: false, map_frame: world, robot_description: other, two_axis: true}
/other/heading:
  ros__parameters: {reliable: true}
"""
    (ros.folder / "shared.yaml").write_text("\ufeff" + text, newline="\r\n")
    process = ros.start("heading", "-r", "__ns:=/robot", "--params-file", ros.folder / "shared.yaml", two_axis=False)
    names = ["declination_deg", "input.aid_delay", "use_mag", "two_axis", "reliable"]
    assert get(ros, "robot/heading", *names) == [3.0, 0.2, False, False, False]
    assert "`robot_description` is left to other nodes" in process.log
    assert "/other/heading is not applied" in process.log
    assert "map_frame" not in process.log


def test_every_parameter_is_listed_described_and_takes_its_own_value(ros, scene):
    for node in ESTIMATORS:
        ros.start(node)
    ros.start("replay", recording=scene("cat"), paused=True)
    for node in [*ESTIMATORS, "replay"]:
        names = ros.call(f"/{node}/list_parameters", ListParameters).result.names
        assert "use_sim_time" in names
        assert len(set(names)) == len(names)
        values = ros.call(f"/{node}/get_parameters", GetParameters, names=names).values
        types = ros.call(f"/{node}/get_parameter_types", GetParameterTypes, names=names).types
        descriptors = ros.call(f"/{node}/describe_parameters", DescribeParameters, names=names).descriptors
        assert [value.type for value in values] == list(types) == [descriptor.type for descriptor in descriptors]
        assert all(types)
        assert all(descriptor.description and descriptor.additional_constraints for descriptor in descriptors)
        same = [ParameterMessage(name=name, value=value) for name, value in zip(names, values, strict=True)]
        assert ros.call(
            f"/{node}/set_parameters_atomically", SetParametersAtomically, parameters=same
        ).result.successful
    group = ros.call("/gravity/list_parameters", ListParameters, prefixes=["input"]).result
    assert group.prefixes == ["input"]
    assert all(name.startswith("input.") for name in group.names)
    assert get(ros, "gravity", "absent") == [None]


def test_a_set_takes_effect_or_is_refused_with_the_reason(ros):
    gravity = ros.listen("gravity", Vector3Stamped)
    ros.start("gravity")
    for name, value, cause in [
        ("input.acceleration_scal", 1.0, "nearest is `input.acceleration_scale`"),
        ("input.aid_delay", 7, "from 0 to 0.5"),
        ("method", ["a"], "type"),
        ("reliable", True, "read only"),
    ]:
        result = ros.set_parameter("gravity", name, value)
        assert not result.successful
        assert cause in result.reason
    changes = [Parameter("method", value="keypoints"), Parameter("input.aid_delay", value=-1)]
    changes = [change.to_parameter_msg() for change in changes]
    result = ros.call("/gravity/set_parameters_atomically", SetParametersAtomically, parameters=changes).result
    assert not result.successful
    assert get(ros, "gravity", "method", "input.aid_delay", "reliable") == ["filtered", 0.1, False]

    assert ros.set_parameter("gravity", "input.acceleration_scale", -1).successful
    assert get(ros, "gravity", "input.acceleration_scale") == [-1.0]
    play(ros, ["gravity"], still(1))
    assert gravity[-1].vector.z == pytest.approx(9.80665)


def test_parameters_that_contradict_each_other_are_refused(ros):
    ros.start("range_slam")
    assert "at least two numbers" in ros.set_parameter("range_slam", "kernel", "impulse_response").reason
    assert ros.set_parameter("range_slam", "impulse_response", [0, 2, 1]).successful
    assert ros.set_parameter("range_slam", "kernel", "impulse_response").successful
