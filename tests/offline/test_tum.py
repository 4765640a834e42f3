"""The TUM export and `eval`, held against evo."""

import json
import os
import subprocess

import numpy as np
import pytest
from evo.core import metrics, trajectory
from evo.tools import file_interface


def plumbline(*arguments):
    return subprocess.run([os.environ["PLUMBLINE"], *map(str, arguments)], check=True, capture_output=True).stdout


@pytest.mark.parametrize(("name", "key"), [("trajectory", "path_m"), ("trajectory_smoothed", "path_smoothed_m")])
def test_evo_reads_the_export_and_finds_the_error_that_eval_does(tmp_path, name, key):
    recording, out = tmp_path / "robot", tmp_path / "out"
    plumbline("simulate", "robot", "--out", recording)
    plumbline("run", recording, "--out", out, "--only", "range_slam", "--no-report")

    estimate = file_interface.read_tum_trajectory_file(out / f"{name}.tum")
    valid, details = estimate.check()
    assert valid, details

    table = np.loadtxt(recording / "truth_trajectory.csv", delimiter=",", skiprows=1)
    places = np.column_stack([np.interp(estimate.timestamps, table[:, 0], column) for column in table[:, 1:].T])
    truth = trajectory.PoseTrajectory3D(places, estimate.orientations_quat_wxyz, estimate.timestamps)
    estimate.align(truth)
    error = metrics.APE(metrics.PoseRelation.translation_part)
    error.process_data((truth, estimate))

    ours = json.loads(plumbline("eval", out, "--truth", recording, "--json"))[key]["error"]
    assert error.get_statistic(metrics.StatisticsType.rmse) == pytest.approx(ours, rel=0.15)
