"""What a run gives."""

from __future__ import annotations

import html
import json
import warnings
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._flags import Path

if TYPE_CHECKING:
    from ._native import _Found, _Table

Tables: TypeAlias = dict[str, dict[str, NDArray[Any]]]


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """All that came of one recording. It prints as the command line does, and a notebook shows its report."""

    #: As `summary.json`.
    summary: dict[str, Any]
    #: The columns of each result file, by its name without `.csv`. Beside `t` in seconds stands the exact `t_ns`.
    tables: Tables
    #: What was learnt, by estimator, as it stands under `calibration:` in the stored files.
    calibration: dict[str, dict[str, Any]]
    #: The content of `report.html`, unless `report=False` left it out.
    report: str | None
    _verdicts: str

    def save_calibration(self, folder: Path) -> None:
        """Stores `calibration` as the files that the nodes, the command line and `calibration=` load."""
        for note in _native.save(json.dumps(self.calibration), folder):
            warnings.warn(note, stacklevel=2)

    def __repr__(self) -> str:
        return self._verdicts.rstrip()

    def _repr_html_(self) -> str | None:
        if self.report is None:
            return None
        # The frame keeps the report's style from the notebook. Without the base, its links would load the notebook.
        page = html.escape(self.report.replace("<head>", '<head><base href="about:srcdoc">', 1))
        return f'<iframe sandbox title="report" style="width:100%;height:720px;border:0" srcdoc="{page}"></iframe>'


def result(found: _Found) -> Result:
    summary, calibration, columns, report, verdicts = found
    return Result(json.loads(summary), tables(columns), json.loads(calibration), report, verdicts)


def tables(found: list[_Table]) -> Tables:
    return {name: {heading: _array(values) for heading, values in columns} for name, columns in found}


def _array(values: NDArray[Any] | list[str]) -> NDArray[Any]:
    return np.array(values, dtype=str) if isinstance(values, list) else values
