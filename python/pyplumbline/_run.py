"""A whole recording at once."""

import os
from collections.abc import Mapping, Sequence
from typing import Literal

from . import _native
from ._flags import Path, flags, listed
from ._frames import TableLike, frames
from ._result import Result, result


def run(
    recording: Path | TableLike = None,
    *,
    imu: TableLike = None,
    mag: TableLike = None,
    gnss: TableLike = None,
    odom: TableLike = None,
    pose: TableLike = None,
    ranges: TableLike = None,
    tdoa: TableLike = None,
    links: TableLike = None,
    pressure: TableLike = None,
    height: TableLike = None,
    anchors: TableLike = None,
    tags: TableLike = None,
    only: str | Sequence[str] | None = None,
    params: Mapping[str, object] | None = None,
    params_file: Path | None = None,
    calibration: Path | None = None,
    passes: Literal["live", "smoothed", "both"] = "both",
    topics: Mapping[str, str | Sequence[str]] | None = None,
    fields: str | None = None,
    time_unit: Literal["s", "ms", "us", "ns"] | None = None,
    report: bool = True,
    out: Path | None = None,
) -> Result:
    """Runs every estimator whose inputs are there, as `plumbline run` does.

    Args:
        recording: The path of a bag, an autopilot's log or tables; or one data frame that holds several sensors.
        imu, mag, gnss, odom, pose, ranges, tdoa, links, pressure, height, anchors, tags: In place of a path, tables
            with the columns of the files of these names: arrays, dicts of columns or data frames.
        only: Just these of `gravity`, `heading`, `vehicle_frame`, `gait_frame` and `range_slam`.
        params: Single parameters, as in `{"heading.two_axis": True}`. They win over `params_file`.
        params_file: A ROS parameter file, as the nodes take it.
        calibration: Start from the calibrations in this folder.
        passes: `live` is causal, and `smoothed` uses the whole recording.
        topics: The topic or file of a role, as in `{"imu": "/imu/raw", "odom": "none"}`.
        fields, time_unit: As the flags of these names.
        report: Whether to draw the report.
        out: Write the command line's result folder too. Without it nothing is written.

    Raises:
        Error: For bad input or a bad parameter, with the cause. An estimator that cannot decide is no error: see
            `converged` and `reason` in the summary.
    """
    is_path = isinstance(recording, str | os.PathLike)
    table = None if is_path else recording
    given = frames(
        table=table,
        imu=imu,
        mag=mag,
        gnss=gnss,
        odom=odom,
        pose=pose,
        ranges=ranges,
        tdoa=tdoa,
        links=links,
        pressure=pressure,
        height=height,
        anchors=anchors,
        tags=tags,
    )
    if is_path == bool(given):
        raise TypeError("run takes either the path of a recording, or tables such as imu= and mag=")
    words = flags(
        params,
        only=only,
        params_file=params_file,
        calibration=calibration,
        passes=passes,
        topics=[f"{role}={name}" for role, names in (topics or {}).items() for name in listed(names)],
        fields=fields,
        time_unit=time_unit,
    )
    return result(_native.run(words + ([] if report else ["--no-report"]), recording if is_path else None, given, out))
