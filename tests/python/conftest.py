"""The command line, as the yardstick of the installed package, and scenes that it has simulated."""

import os
import subprocess

import pytest


@pytest.fixture(scope="session")
def plumbline():
    def call(*arguments, status=0, cwd=None):
        done = subprocess.run([os.environ["PLUMBLINE"], *map(str, arguments)], capture_output=True, text=True, cwd=cwd)
        assert done.returncode == status, done.stderr
        return done.stdout

    return call


@pytest.fixture(scope="session")
def robot(plumbline, tmp_path_factory):
    """40 s of a scene with every sensor, as CSV files. The command line's results are beside it in `out`."""
    folder = tmp_path_factory.mktemp("scenes") / "robot"
    plumbline("simulate", "robot", "--out", folder)
    for name in ("imu", "mag", "gnss", "odom", "ranges"):
        header, *rows = (folder / f"{name}.csv").read_text().splitlines(keepends=True)
        (folder / f"{name}.csv").write_text(header + "".join(row for row in rows if row < "1767225640"))
    folder.with_name("printed").write_text(plumbline("run", folder, "--out", folder.with_name("out")))
    return folder


@pytest.fixture(scope="session")
def tumble(plumbline, tmp_path_factory):
    folder = tmp_path_factory.mktemp("scenes") / "tumble"
    plumbline("simulate", "tumble", "--out", folder)
    return folder
