"""Starting, idling and stopping."""

import signal
import time

import pytest
from geometry_msgs.msg import Vector3Stamped
from ros_client import ESTIMATORS, executable
from sensor_msgs.msg import Imu
from sensors import SECOND, START, imu, play, still
from std_srvs.srv import Trigger


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM], ids=lambda how: how.name)
def test_idle_nodes_answer_rest_and_stop_cleanly(ros, scene, how):
    processes = [ros.start(node) for node in ESTIMATORS] + [ros.start("replay", recording=scene("cat"), paused=True)]
    nodes = [*ESTIMATORS, "replay"]
    ros.meet(nodes)
    assert all(ros.call(f"/{node}/reset", Trigger).success for node in nodes)
    for node in ESTIMATORS:
        refusal = ros.call(f"/{node}/save", Trigger)
        assert not refusal.success
        assert "nothing to save" in refusal.message
    began, before = time.monotonic(), [process.cpu_seconds() for process in processes]
    ros.await_reports(nodes, 2)
    # A busy loop takes its fair share of a core, however crowded the machine. benches/nodes.py has the real figure.
    for process, earlier in zip(processes, before, strict=True):
        assert process.cpu_seconds() - earlier < 0.05 * (time.monotonic() - began)
    assert all(ros.values(node, "estimate")["converged"] == "false" for node in ESTIMATORS)
    assert [process.stop(how) for process in processes] == [0] * len(processes)
    assert not (ros.folder / "ros_home/plumbline").exists()


def test_a_node_joins_a_best_effort_publisher_that_is_already_sending(ros):
    gravity, publisher = ros.listen("gravity", Vector3Stamped), ros.publisher("imu/data_raw", Imu, best_effort=True)
    ticks = iter(range(10**6))
    ros.start("gravity")
    ros.wait("gravity", lambda: publisher.publish(imu(START + next(ticks) * SECOND // 100)) or gravity)
    assert gravity[0].vector.z == pytest.approx(-9.80665)


def test_reset_forgets_the_estimate_and_the_clock(ros):
    gravity = ros.listen("gravity", Vector3Stamped)
    ros.start("gravity")
    play(ros, ["gravity"], still(3))
    assert ros.call("/gravity/reset", Trigger).success
    ros.wait("the counts to restart", lambda: ros.values("gravity", "input")["imu.received"] == "0")
    play(ros, ["gravity"], [imu(START + 2 * SECOND, (9.8, 0, 0))])
    assert gravity[-1].vector.x == pytest.approx(-9.80665)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--help"], "--params-file FILE"),
        (["--ros-args", "--nonsense"], "--nonsense"),
        (["--ros-args", "-r", "="], "="),
    ],
)
def test_bad_arguments_are_refused(ros, arguments, cause):
    node = ros.run(executable("gravity"), *arguments)
    assert node.wait() == 2
    assert cause in node.log
