"""The forms in which an IMU's samples come without ROS, each with a writer and the usual reader in Python."""

import json
import struct
import zipfile
from collections.abc import Callable
from pathlib import Path

import openpyxl
import pandas as pd
from pymavlink import DFReader

COLUMNS = ["t", "ax", "ay", "az", "gx", "gy", "gz"]

Rows = list[list[float]]
#: The file's name, its writer, and a peer that gives the `ax` of every row.
Form = tuple[str, Callable[[Path, Rows], object], Callable[[Path], list[float]]]


def write_archive(path: Path, rows: Rows) -> None:
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("imu.csv", pd.DataFrame(rows, columns=COLUMNS).to_csv(index=False))


def write_workbook(path: Path, rows: Rows) -> None:
    pd.DataFrame(rows, columns=COLUMNS).to_excel(path, index=False)


def read_workbook(path: Path) -> list[float]:
    sheet = openpyxl.load_workbook(path, read_only=True).active
    return [row[1] for row in sheet.iter_rows(min_row=2, values_only=True)]


def write_records(path: Path, rows: Rows) -> None:
    path.write_text(json.dumps([dict(zip(COLUMNS, row, strict=True)) for row in rows]))


def write_dataflash(path: Path, rows: Rows) -> None:
    def described(kind: int, length: int, name: bytes, codes: bytes, columns: bytes) -> bytes:
        return struct.pack("<5B4s16s64s", 0xA3, 0x95, 128, kind, length, name, codes, columns)

    log = [
        described(128, 89, b"FMT", b"BBnNZ", b"Type,Length,Name,Format,Columns"),
        described(1, 36, b"IMU", b"QBffffff", b"TimeUS,I,AccX,AccY,AccZ,GyrX,GyrY,GyrZ"),
    ]
    log += [struct.pack("<3BQB6f", 0xA3, 0x95, 1, round(t * 1e6), 0, *values) for t, *values in rows]
    path.write_bytes(b"".join(log))


def read_dataflash(path: Path) -> list[float]:
    log = DFReader.DFReader_binary(str(path))
    return [message.AccX for message in iter(log.recv_msg, None) if message.get_type() == "IMU"]


FORMS: dict[str, Form] = {
    "DataFlash, pymavlink": ("log.bin", write_dataflash, read_dataflash),
    ".zip, pandas": ("imu.zip", write_archive, lambda path: list(pd.read_csv(path).ax)),
    ".xlsx, openpyxl": ("imu.xlsx", write_workbook, read_workbook),
    "JSON, pandas": ("imu.json", write_records, lambda path: list(pd.read_json(path, convert_dates=False).ax)),
}
