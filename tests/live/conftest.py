"""Live tests: installed nodes, over DDS, each test in a ROS domain of its own. Run them with `scripts/test live`."""

import functools
import os
import shutil
import subprocess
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


@pytest.fixture(scope="session")
def workspace(tmp_path_factory):
    """Builds one of the message packages beside the tests, and gives the environment in which it is sourced."""

    @functools.cache
    def build(name):
        folder = tmp_path_factory.mktemp(name)
        source, build, prefix = folder / "source", folder / "build", folder / "install"
        # The manifest has another name in the repository, lest rosdep or colcon take it for a package.
        (shutil.copytree(Path(__file__).with_name(name), source) / "package.xml.in").rename(source / "package.xml")
        settings = [f"-DCMAKE_INSTALL_PREFIX={prefix}", "-DBUILD_TESTING=OFF", "-Wno-dev"]
        subprocess.run(["cmake", "-S", source, "-B", build, *settings], check=True)
        subprocess.run(["cmake", "--build", build, "--parallel", "2", "--target", "install"], check=True)
        python = next(prefix.rglob(f"{name}/__init__.py")).parents[1]
        added = {"AMENT_PREFIX_PATH": prefix, "LD_LIBRARY_PATH": prefix / "lib", "PYTHONPATH": python}
        return {variable: f"{path}:{os.environ[variable]}" for variable, path in added.items()}

    return build
