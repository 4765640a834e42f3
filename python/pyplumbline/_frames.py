"""Arrays and data frames as named columns. What the columns mean is for the reader of CSV files to say."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ._native import Error

if TYPE_CHECKING:
    from ._native import _Column, _Frame

#: A 2-D array, a list of rows, a structured array, a dict of columns, or a data frame of pandas, polars or Arrow.
TableLike: TypeAlias = Any

_FIX = "t,latitude,longitude,altitude,speed,course,climb,horizontal_sigma,vertical_sigma".split(",")
_POSES = ["t,x,y,yaw", "t,x,y,z,yaw", "t,x,y,z,qw,qx,qy,qz"]
#: The columns of a table that does not name them. Its width decides.
_LAYOUTS = {
    "imu": ["t,ax,ay,az", "t,ax,ay,az,gx,gy,gz"],
    "mag": ["t,mx,my,mz"],
    "gnss": [",".join(_FIX[:width]) for width in (3, 4, 6, 7, 8, 9)],
    "odom": _POSES,
    "pose": _POSES,
    "ranges": ["t,beacon,range", "t,beacon,range,tag"],
    "tdoa": ["t,beacon,reference,difference", "t,beacon,reference,difference,tag"],
    "links": ["t,beacon,other,range"],
    "pressure": ["t,pressure"],
    "height": ["t,height"],
    "anchors": ["beacon,x,y,z"],
    "tags": ["tag,x,y,z"],
}
#: A column with more numbers than this in each row, such as one of images, is no sensor's and is left out.
_WIDEST = 64


def frames(**tables: TableLike) -> list[_Frame]:
    """Each table that is not None, under its name."""
    return [(name, _columns(name, table)) for name, table in tables.items() if table is not None]


def _columns(name: str, table: TableLike) -> list[_Column]:
    named = _named(table)
    if named is None:
        named = _by_place(name, *_transposed(name, table))
    elif named and all(isinstance(heading, int) for heading, _ in named):
        named = _by_place(name, [column for _, column in named], f"{len(named)} columns")
    arrays: list[tuple[str, NDArray[Any]]] = []
    for key, column in named:
        heading, array = _heading(key), _array(column)
        if array.dtype.kind in "cV":
            found = f"shape {array.shape} and type {array.dtype}"
            raise Error(f"{name}: column `{heading}` has {found}; it must hold real numbers, dates or text")
        if array.ndim == 2 and array.shape[1] == 3:
            arrays += [(f"{heading}_{axis}", values) for axis, values in zip("xyz", array.T, strict=True)]
        elif array.ndim == 1:
            arrays.append((heading, array))
        elif (width := math.prod(array.shape[1:])) <= _WIDEST:
            arrays += [(f"{heading}_{at}", values) for at, values in enumerate(array.reshape(len(array), width).T)]
    if len({len(array) for _, array in arrays}) > 1:
        lengths = ", ".join(f"`{heading}` has {len(array)}" for heading, array in arrays)
        raise Error(f"{name}: its columns differ in length: {lengths}")
    # Where no heading says which column is the time, the reader looks for dates in the first.
    arrays.sort(key=lambda column: column[1].dtype.kind not in "Mm")
    return [(heading, *_values(array)) for heading, array in arrays]


def _named(table: TableLike) -> list[tuple[Any, Any]] | None:
    """The headings and columns of a table that has headings."""
    if hasattr(table, "items"):
        named = list(table.items())
        index = getattr(table, "index", None) if hasattr(table, "columns") else None
        levels = [] if index is None else [index.get_level_values(level) for level in range(index.nlevels)]
        indexed = [(level.name or "t", level) for level in levels if level.name is not None or level.dtype.kind in "Mm"]
        return [(heading, level) for heading, level in indexed if heading not in table.columns] + named
    dtype = getattr(table, "dtype", None)
    headings = getattr(dtype, "names", None) or getattr(table, "column_names", None) or getattr(table, "columns", None)
    return None if headings is None else [(heading, table[heading]) for heading in headings]


def _heading(key: object) -> str:
    """The levels of a MultiIndex make one heading, as two header rows of a file do."""
    levels = key if isinstance(key, tuple) else (key,)
    return " ".join(str(level) for level in levels if not str(level).startswith("Unnamed: ")).strip()


def _transposed(name: str, table: TableLike) -> tuple[Any, str]:
    """The columns of rows, or of a single row, and words for their shape."""
    # A list is not cast as a whole, since floats would round its stamps.
    rows = table if isinstance(table, np.ndarray) else np.array(table, dtype=object)
    if rows.ndim == 0:
        raise TypeError(f"{name} takes an array, a dict of columns or a data frame, not {type(table).__name__}")
    if rows.shape == (0,) and name in _LAYOUTS:
        rows = np.empty((0, _LAYOUTS[name][-1].count(",") + 1))
    return np.atleast_2d(rows).T if rows.ndim <= 2 else [], f"shape {rows.shape}"


def _by_place(name: str, columns: Any, shape: str) -> list[tuple[Any, Any]]:
    if name not in _LAYOUTS:
        raise Error("a table whose columns have no names must be given by its sensor, as in imu=, mag= or ranges=")
    layouts = _LAYOUTS[name]
    for layout in layouts:
        if layout.count(",") + 1 == len(columns):
            return list(zip(layout.split(","), columns, strict=True))
    raise Error(f"{name} has {shape}; it needs a row for each sample, with the columns {' or '.join(layouts)}")


def _array(column: Any) -> NDArray[Any]:
    if type(column) is np.ndarray and column.dtype != object:
        return np.atleast_1d(column)
    if np.ma.isMaskedArray(column):
        column = column.tolist()
    dtype = getattr(column, "dtype", None)
    if getattr(dtype, "tz", None) is not None:
        return np.asarray(column, dtype="datetime64[ns]")
    try:
        array = np.atleast_1d(np.asarray(column))
        if array.dtype == object:
            array = np.asarray(array.tolist())
    except ValueError:
        # Its cells are sequences of different lengths.
        array = np.array([str(cell) for cell in column])
    # Floats would round whole numbers with gaps among them, such as nanoseconds.
    if array.dtype.kind == "f" and str(getattr(column, "type", dtype)).lower().startswith(("int", "uint")):
        return np.array(column.to_pylist() if hasattr(column, "to_pylist") else list(column), dtype=object)
    return array


def _values(array: NDArray[Any]) -> tuple[str, NDArray[Any] | list[str]]:
    kind = array.dtype.kind
    if kind == "f":
        return "f", _aligned(array, np.float64)
    if kind in "ib" or (kind == "u" and array.max(initial=0) < 2**63):
        return "i", _aligned(array, np.int64)
    if kind in "Mm":
        return "M", array.astype(f"{kind}8[ns]").view(np.int64)
    return "U", [_text(cell) for cell in array.tolist()]


def _aligned(array: NDArray[Any], dtype: type[np.generic]) -> NDArray[Any]:
    """The fields of a structured array may lie at any address."""
    return array.astype(dtype, copy=not array.flags.aligned)


def _text(cell: object) -> str:
    text = cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)
    return "" if not isinstance(cell, str | bytes) and text in ("None", "nan", "NaT", "<NA>") else text
