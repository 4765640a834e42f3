"""One estimator, fed piece by piece."""

from collections.abc import Mapping
from typing import Literal

from . import _native
from ._flags import Path, flags
from ._frames import TableLike, frames
from ._result import Result, Tables, result, tables


class Estimator:
    """Gives the rows of the live pass as the samples come, however they are cut into pieces.

    Args:
        name: `gravity`, `heading`, `vehicle_frame`, `gait_frame` or `range_slam`.
        anchors, tags, params, params_file, calibration, fields, time_unit: As for `run`.
    """

    def __init__(
        self,
        name: str,
        *,
        anchors: TableLike = None,
        tags: TableLike = None,
        params: Mapping[str, object] | None = None,
        params_file: Path | None = None,
        calibration: Path | None = None,
        fields: str | None = None,
        time_unit: Literal["s", "ms", "us", "ns"] | None = None,
    ) -> None:
        words = flags(
            params, only=name, params_file=params_file, calibration=calibration, fields=fields, time_unit=time_unit
        )
        self._native = _native.Estimator(words, frames(anchors=anchors, tags=tags))

    def update(
        self,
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
    ) -> Tables:
        """Takes the next stretch of time, of all its sensors in one call, and returns the new rows of its tables.

        A piece may be a single row. A sensor's first piece settles its columns and the unit of its times.
        """
        given = frames(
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
        )
        return tables(self._native.update(given))

    @property
    def converged(self) -> bool:
        """Whether its answer can be believed at this moment."""
        return self.reason is None

    @property
    def reason(self) -> str | None:
        """Why it has not converged, and what would help."""
        return self._native.reason()

    def finish(self) -> Result:
        """Ends the input. The result tells of all of it, but its tables hold only rows that `update` has not given."""
        return result(self._native.finish())
