"""Gravity, heading, IMU mounting and range-only SLAM, with the numbers of the `plumbline` command line.

`run` takes a recording, arrays or data frames. An `Estimator` is fed piece by piece.
"""

from ._estimator import Estimator
from ._native import Error, __version__
from ._result import Result
from ._run import run

__all__ = ["Error", "Estimator", "Result", "__version__", "run"]
