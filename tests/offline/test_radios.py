"""Differences, links, heights and many tags, as drivers and apps save them."""

import json
import os
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from rosbags import rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

LIGHT = 0.299792458


def plumbline(*arguments):
    done = subprocess.run([os.environ["PLUMBLINE"], *map(str, arguments)], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr


def run(recording, *flags):
    """The summary, the smoothed path, and what was printed."""
    out = recording.with_name(f"{recording.stem}-out")
    said = plumbline("run", recording, "--out", out, "--only", "range_slam", "--pass", "smoothed", *flags)
    path = out / "trajectory_smoothed.csv"
    return json.loads((out / "summary.json").read_text()), pd.read_csv(path) if path.exists() else None, said


def errors(out, truth):
    return json.loads(plumbline("eval", out, "--truth", truth, "--json"))


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    """The tables of twenty seconds of a flight, and its path."""
    folder = tmp_path_factory.mktemp("tdoa") / "scene"
    plumbline("simulate", "tdoa", "--out", folder)
    tables = {name: pd.read_csv(folder / f"{name}.csv") for name in ("tdoa", "pressure")}
    tables = {name: table[table.t < table.t[0] + 20].round(4) for name, table in tables.items()}
    tables["anchors"] = pd.read_csv(folder / "anchors.csv")
    return tables, run(saved(folder.with_name("clean"), tables))[1]


def saved(folder, tables):
    folder.mkdir()
    for name, table in tables.items():
        if table is not None:
            table.to_csv(folder / f"{name}.csv", index=False)
    return folder


def assert_same_path(path, expected, within=2e-3):
    assert np.abs(path[list("xyz")].to_numpy() - expected[list("xyz")].to_numpy()).max() < within


def standard_height(pressure):
    return 44330.8 * (1 - (pressure / 101325) ** (1 / 5.25588))


FORMS = {
    "Bitcraze": lambda t, p: {
        "tdoa": None,
        "uwb": t.rename(columns={"beacon": "idB", "reference": "idA", "difference": "distanceDiff"}),
    },
    "nanoseconds": lambda t, p: {"tdoa": t.drop(columns="difference").assign(**{"tdoa (ns)": t.difference / LIGHT})},
    "hPa": lambda t, p: {"pressure": pd.DataFrame({"t": p.t, "pressure (hPa)": p.pressure / 100})},
    "phyphox": lambda t, p: {
        "pressure": None,
        "Pressure": pd.DataFrame({"Time (s)": p.t, "Pressure (hPa)": p.pressure / 100}),
    },
    "Sensor Logger": lambda t, p: {
        "pressure": None,
        "Barometer": pd.DataFrame(
            {"time": (p.t * 1e4).round().astype("int64") * 10**5, "relativeAltitude": standard_height(p.pressure) - 500}
        ).assign(pressure=p.pressure / 100),
    },
    "height": lambda t, p: {
        "pressure": None,
        "height": pd.DataFrame({"t": p.t, "height": standard_height(p.pressure)}),
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_other_names_and_units_give_the_same_path(clean, tmp_path, form):
    tables, expected = clean
    summary, path, _ = run(saved(tmp_path / "form", tables | FORMS[form](tables["tdoa"], tables["pressure"])))
    assert [summary["input"][role]["used"] for role in ("tdoa", "height")] == [
        len(tables[n]) for n in ("tdoa", "pressure")
    ]
    assert_same_path(path, expected, 0.01)


def test_a_pressure_under_water_is_a_depth(clean, tmp_path):
    tables, expected = clean
    wet = tables["pressure"].assign(pressure=lambda p: 101325 + 1025 * 9.80665 * (600 - standard_height(p.pressure)))
    folder = saved(tmp_path / "wet", tables | {"pressure": wet})
    assert "input.water_density" in run(folder)[2]
    assert_same_path(run(folder, "--set", "input.water_density=1025")[1], expected)


def bag(folder, definitions, messages):
    """`messages` are a topic, a type, a time, and what makes the fields from the types."""
    store = get_typestore(Stores.ROS2_JAZZY)
    for name, text in definitions.items():
        store.register(get_types_from_msg(text, name))
    with rosbag2.Writer(folder, version=9) as writer:
        topics = {(topic, kind) for topic, kind, _, _ in messages}
        connections = {topic: writer.add_connection(topic, kind, typestore=store) for topic, kind in topics}
        for topic, kind, time, fields in sorted(messages, key=lambda message: message[2]):
            nanos = round(time * 1e4) * 10**5
            stamp = store.types["builtin_interfaces/msg/Time"](*divmod(nanos, 10**9))
            message = store.types[kind](header=store.types["std_msgs/msg/Header"](stamp, ""), **fields)
            writer.write(connections[topic], nanos, store.serialize_cdr(message, kind))
    return folder


def test_a_vendors_differences_and_a_fluid_pressure_in_a_bag(clean, tmp_path):
    tables, expected = clean
    kind = "cf_msgs/msg/Tdoa"
    messages = [
        ("/tdoa_data", kind, row.t, {"idA": int(row.reference[1:]), "idB": int(row.beacon[1:]), "data": row.difference})
        for row in tables["tdoa"].itertuples()
    ] + [
        ("/baro", "sensor_msgs/msg/FluidPressure", row.t, {"fluid_pressure": row.pressure, "variance": 0.0})
        for row in tables["pressure"].itertuples()
    ]
    folder = bag(tmp_path / "bag", {kind: "std_msgs/Header header\nint32 idA\nint32 idB\nfloat64 data"}, messages)
    tables["anchors"].assign(beacon=lambda a: a.beacon.str[1:]).to_csv(folder / "anchors.csv", index=False)
    assert_same_path(run(folder)[1], expected)


def test_a_vendors_line_of_sight_flag_counts_as_that_of_a_table(tmp_path):
    plumbline("simulate", "links", "--out", tmp_path / "scene")
    ranges = pd.read_csv(tmp_path / "scene/ranges.csv").round(4)
    blocked = (ranges.beacon == "b2") & (ranges.index // 300 % 2 == 1)
    ranges = ranges.assign(range=ranges.range + 0.25 * blocked, nlos=blocked.astype(int))
    kind, definition = "uwb_msgs/msg/Reading", "std_msgs/Header header\nstring anchor_id\nfloat64 range\nbool nlos"
    messages = [
        ("/uwb", kind, row.t, {"anchor_id": row.beacon, "range": row.range, "nlos": bool(row.nlos)})
        for row in ranges.itertuples()
    ]
    path = run(bag(tmp_path / "bag", {kind: definition}, messages))[1]
    assert_same_path(path, run(saved(tmp_path / "table", {"ranges": ranges}))[1])
    with pytest.raises(AssertionError):
        assert_same_path(path, run(saved(tmp_path / "plain", {"ranges": ranges.drop(columns="nlos")}))[1])


@pytest.mark.parametrize(
    ("name", "change", "cause", "converged"),
    [
        ("tdoa", lambda t: t.assign(reference=t.beacon), "`reference` equals their `beacon`", False),
        ("tdoa", lambda t: t.assign(difference=100 * t.difference), "longer than their two anchors are apart", False),
        ("anchors", lambda a: None, "give their anchors, a stored map, or links", False),
        ("pressure", lambda p: p.assign(pressure=p.pressure / 100), "it looks like hPa", True),
    ],
)
def test_bad_input_is_named(clean, tmp_path, name, change, cause, converged):
    summary, _, said = run(saved(tmp_path / "bad", clean[0] | {name: change(clean[0][name])}))
    assert cause in said
    assert summary["range_slam"]["converged"] == converged


@pytest.mark.parametrize("scene", ["tdoa", "links", "crowd"])
def test_a_scene_is_right_and_the_same_from_a_bag(tmp_path, scene):
    for recording in (tmp_path / "csv", tmp_path / "bag.mcap"):
        plumbline("simulate", scene, "--out", recording)
    anchors = tmp_path / "csv/anchors.csv"
    flags = ["--set", f"range_slam.anchors_file={anchors}"] if anchors.exists() else []
    assert_same_path(run(tmp_path / "bag.mcap", *flags)[1], run(tmp_path / "csv")[1], 1e-5)
    found = errors(tmp_path / "csv-out", tmp_path / "csv")
    assert ("tag_paths_smoothed_m" in found) == (scene == "crowd")
    assert all(score["error"] < 0.1 for key, score in found.items() if key.endswith("_m"))
    assert ("Paths of the tags" in (tmp_path / "csv-out/report.html").read_text("utf-8")) == (scene == "crowd")


def test_links_alone_give_beacons_and_a_stored_map(tmp_path):
    plumbline("simulate", "links", "--out", tmp_path / "scene")
    summary, _, _ = run(shutil.copy(tmp_path / "scene/links.csv", tmp_path / "links.csv"))
    assert summary["range_slam"]["converged"]
    assert errors(tmp_path / "links-out", tmp_path / "scene")["map_m"]["error"] < 0.1
    assert (tmp_path / "links-out/calibration/range_slam.yaml").exists()
