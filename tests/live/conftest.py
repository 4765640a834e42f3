"""Live tests: installed nodes, over DDS, each test in a ROS domain of its own. Run them with `scripts/test live`."""

import functools
import sys
from pathlib import Path

import pytest

sys.path.insert(0, str(Path(__file__).parents[2] / "scripts"))

from ros_client import Ros, plumbline


@pytest.fixture
def ros(tmp_path):
    with Ros(tmp_path) as ros:
        yield ros
    assert not [process.log for process in ros.processes if "panicked" in process.log]


@pytest.fixture(scope="session")
def scene(tmp_path_factory):
    """Gives the folder of a simulated scene."""

    @functools.cache
    def simulate(name):
        folder = tmp_path_factory.mktemp(name)
        plumbline("simulate", name, "--out", folder)
        return folder

    return simulate


@pytest.fixture(scope="session")
def results(scene, tmp_path_factory):
    """Gives the folder with the command line's live pass over a scene. With an IMU, range_slam's node would give
    poses at other times than the rows."""

    @functools.cache
    def run(name):
        folder = tmp_path_factory.mktemp(f"{name}-results")
        plumbline(
            "run", scene(name), "--out", folder, "--pass", "live", "--no-report", "--set", "range_slam.use_imu=false"
        )
        return folder

    return run
