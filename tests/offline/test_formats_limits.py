"""Past a stated limit comes a quick, clear refusal, and below it memory stays small: both under a cap."""

import io
import json
import os
import resource
import sqlite3
import struct
import subprocess
import zipfile

import pytest
import zstandard

MIB = 1 << 20
MEMORY_CAP = 150 * MIB
CPU_SECONDS = 20
MAGIC = b"\x89MCAP0\r\n"
IMU = b"\0\1\0\0" + struct.pack("<iII4s", 1, 0, 4, b"imu") + struct.pack("<37d", *[0] * 27, 9.81, *[0] * 9)


def capped(*arguments):
    def cap():
        resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_CAP, MEMORY_CAP))
        resource.setrlimit(resource.RLIMIT_CPU, (CPU_SECONDS, CPU_SECONDS))

    command = [os.environ["PLUMBLINE"], *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=False, preexec_fn=cap)


def assert_refused(path, words, *flags):
    done = capped("info", path, *flags)
    assert done.returncode == 2, done.stdout + done.stderr
    assert path.name in done.stderr
    assert words in done.stderr
    assert len(done.stderr) < 1000


def info(path):
    done = capped("info", path, "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def text(value):
    return struct.pack("<I", len(value)) + value.encode()


def record(opcode, body):
    return struct.pack("<BQ", opcode, len(body)) + body


def topic(number, name, type_name, definition=""):
    schema = record(3, struct.pack("<H", number) + text(type_name) + text("ros2msg") + text(definition))
    return schema + record(4, struct.pack("<HH", number, number) + text(name) + text("cdr") + bytes(4))


def message(number, data, padding=0):
    """A message, without the `padding` bytes that must follow."""
    return struct.pack("<BQHIQQ", 5, 22 + len(data) + padding, number, 0, 10**9, 10**9) + data


def chunk(packed, size):
    return record(6, struct.pack("<QQQI", 0, 0, size, 0) + text("zstd") + struct.pack("<Q", len(packed)) + packed)


def pack(start, zero_mebibytes=0, end=b""):
    out = io.BytesIO()
    with zstandard.ZstdCompressor(level=1).stream_writer(out, closefd=False) as stream:
        for piece in [start, *[bytes(MIB)] * zero_mebibytes, end]:
            stream.write(piece)
    return out.getvalue()


FOOTER = record(2, bytes(20)) + MAGIC
IMU_TOPIC = topic(1, "/imu", "sensor_msgs/msg/Imu")


@pytest.mark.parametrize("whole_file", [False, True])
def test_a_huge_image_is_passed_over(tmp_path, whole_file):
    start = IMU_TOPIC + topic(2, "/image", "sensor_msgs/msg/Image") + message(2, IMU, 400 * MIB)
    end = message(1, IMU)
    if whole_file:
        data = pack(MAGIC + start, 400, end + FOOTER)
    else:
        data = MAGIC + chunk(pack(start, 400, end), len(start) + 400 * MIB + len(end)) + FOOTER
    (tmp_path / "bag.mcap").write_bytes(data)
    found = info(tmp_path / "bag.mcap")
    assert [topic["last_header_stamp_ns"] for topic in found["topics"].values()] == [10**9] * 2
    assert (found["sensors"]["imu"]["received"], found["notes"]) == (1, [])


def test_a_huge_image_in_sqlite_is_passed_over(tmp_path):
    database = sqlite3.connect(tmp_path / "bag.db3")
    database.executescript(
        f"""CREATE TABLE topics(id INTEGER PRIMARY KEY, name, type, serialization_format);
        CREATE TABLE messages(id INTEGER PRIMARY KEY, topic_id, timestamp, data);
        INSERT INTO topics VALUES (1, '/image', 'sensor_msgs/msg/Image', 'cdr');
        INSERT INTO messages VALUES (1, 1, 5, zeroblob({160 * MIB}));"""
    )
    database.close()
    assert info(tmp_path / "bag.db3")["topics"]["/image"]["count"] == 1
    (tmp_path / "bag.db3").unlink()


def sqlite_header(pages):
    return b"SQLite format 3\0" + struct.pack(">H10xI", 4096, pages) + bytes(100)


PAST_A_LIMIT = {
    "message": (lambda: pack(MAGIC + IMU_TOPIC + message(1, IMU, 200 * MIB), 200, FOOTER), "limit of 1 MiB"),
    "packed message": (lambda: MAGIC + IMU_TOPIC + message(1, pack(IMU, 200)) + FOOTER, "limit of 1 MiB"),
    "definition": (lambda: pack(MAGIC + struct.pack("<BQ", 3, 200 * MIB), 200), "limit of 4 MiB"),
    "all definitions": (
        lambda: pack(MAGIC + b"".join(topic(n, f"/t{n}", "a/msg/B", " " * MIB) for n in range(1, 80))),
        "limit of 64 MiB",
    ),
    "chunk": (lambda: MAGIC + chunk(pack(IMU_TOPIC, 10), 1 << 40) + FOOTER, "limit of 4 GiB"),
    "all chunks": (lambda: MAGIC + chunk(pack(IMU_TOPIC, 1), 3 << 30) * 3 + FOOTER, "limit of 8 GiB"),
    "packed file": (lambda: b"\x28\xb5\x2f\xfd\xc0\x00" + struct.pack("<Q", 1 << 40) + bytes(99), "limit of 8 GiB"),
    "packed database": (lambda: pack(sqlite_header(1 << 30), 10), "limit of 8 GiB"),
}


@pytest.mark.parametrize("name", PAST_A_LIMIT)
def test_a_bag_past_a_limit_is_refused(tmp_path, name):
    make, words = PAST_A_LIMIT[name]
    (tmp_path / "bag").write_bytes(make())
    assert_refused(tmp_path / "bag", words)


def test_types_that_nest_too_deep_are_refused(tmp_path):
    definition = "float32 range\n" + "".join(f"T{n} next\n{'=' * 80}\nMSG: a/T{n}\n" for n in range(5000))
    (tmp_path / "bag").write_bytes(MAGIC + topic(1, "/r", "a/msg/B", definition) + message(1, IMU) + FOOTER)
    assert_refused(tmp_path / "bag", "limit of 32", "--topic", "range=/r")


def test_an_endless_view_in_place_of_a_table_is_refused(tmp_path):
    database = sqlite3.connect(tmp_path / "bag.db3")
    database.executescript(
        """CREATE TABLE topics(id INTEGER PRIMARY KEY, name, type, serialization_format);
        CREATE VIEW messages AS WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n)
        SELECT i AS rowid, 1 AS topic_id, i AS timestamp, '' AS data FROM n;"""
    )
    database.close()
    assert_refused(tmp_path / "bag.db3", "no rosbag2 tables")


def test_a_length_that_the_file_cannot_back_takes_no_memory(tmp_path):
    for opcode in [3, 5, 6]:
        wild = struct.pack("<BQ", opcode, 1 << 60) + bytes(100)
        (tmp_path / "bag").write_bytes(MAGIC + IMU_TOPIC + message(1, IMU) + wild)
        found = info(tmp_path / "bag")
        assert found["topics"]["/imu"]["count"] == 1
        assert "cut short" in found["notes"][0]


CSV_PAST_A_LIMIT = {
    "row": (lambda: "t,beacon,range\n1,a,2\n2," + "x" * 5 * MIB, "limit of 1 MiB"),
    "header": (lambda: "x" * 5 * MIB, "limit of 1 MiB"),
    "long names": (lambda: "t,beacon,range\n" + "".join(f"{n},{n:0500000},2\n" for n in range(200)), "limit"),
    "names": (lambda: "t,beacon,range\n" + "".join(f"{n},{n},2\n" for n in range(70_000)), "limit on beacons"),
    "rows": (lambda: "t,beacon,range\n" + "1,a,2\n" * 6_000_000, "fill the memory"),
    "beacons": (lambda: "t,beacon,range\n" + "".join(f"{n / 10},{n},2\n" for n in range(4200)), "limit of 4096"),
    "rate": (lambda: "t,beacon,range\n" + "".join(f"{n}e-6,a,2\n" for n in range(60_000)), "messages a second"),
}


@pytest.mark.parametrize("name", CSV_PAST_A_LIMIT)
def test_a_table_past_a_limit_is_refused(tmp_path, name):
    make, words = CSV_PAST_A_LIMIT[name]
    (tmp_path / "ranges.csv").write_text(make())
    done = capped("run", tmp_path, "--out", tmp_path / "out")
    (tmp_path / "ranges.csv").unlink()
    assert done.returncode == 2, done.stderr
    assert words in done.stderr
    assert len(done.stderr) < 1000


def test_an_archive_that_unpacks_past_the_limit_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "walk.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("imu.csv", "t,ax,ay,az\n")
        archive.getinfo("imu.csv").file_size = 9 << 30
    assert_refused(tmp_path / "walk.zip", "limit of 8 GiB")


def test_a_json_file_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "walk.json").open("w") as file:
        file.write('[{"t": 0')
        file.truncate(3 << 30)
    assert_refused(tmp_path / "walk.json", "limit of 2 GiB")
