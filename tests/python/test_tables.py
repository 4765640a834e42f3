"""Arrays and data frames as people have them."""

import files
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyplumbline
import pytest

AXES = ["ax", "ay", "az", "gx", "gy", "gz"]


def gravity(imu, **options):
    return pyplumbline.run(imu=imu, only="gravity", passes="live", report=False, **options)


@pytest.fixture(scope="module")
def imu(tumble):
    """Stamps that no float holds, and values that float32 does."""
    table = files.inputs(tumble)["imu"]
    return {"t_ns": table["t_ns"][:500] + 1} | {axis: table[axis][:500].astype("f4").astype("f8") for axis in AXES}


def values(imu):
    return {axis: imu[axis] for axis in AXES}


def dates(imu):
    return imu["t_ns"].astype("datetime64[ns]")


def stacked(imu, axes):
    return np.column_stack([imu[axis] for axis in axes])


FORMS = {
    "float32": lambda imu: imu | {axis: imu[axis].astype("f4") for axis in AXES},
    "big-endian": lambda imu: {key: column.astype(column.dtype.newbyteorder(">")) for key, column in imu.items()},
    "strided": lambda imu: {key: np.repeat(column[::-1], 2)[::-2] for key, column in imu.items()},
    "unsigned": lambda imu: imu | {"t_ns": imu["t_ns"].astype("u8")},
    "no unit": lambda imu: {"t": imu["t_ns"]} | values(imu),
    "sec and nanosec": lambda imu: {"sec": imu["t_ns"] // 10**9, "nanosec": imu["t_ns"] % 10**9} | values(imu),
    "vectors": lambda imu: {"t": dates(imu), "acc": stacked(imu, AXES[:3]), "gyr": stacked(imu, AXES[3:])},
    "unused matrices": lambda imu: (
        imu | {"quat": np.ones((500, 4)), "covariance": np.ones((500, 9)), "image": np.ones((500, 9, 9))}
    ),
    "rows": lambda imu: list(zip(*(column.tolist() for column in imu.values()), strict=True)),
    "structured": lambda imu: np.rec.fromarrays(list(imu.values()), names=list(imu)),
    "packed": lambda imu: np.rec.fromarrays([np.ones(len(imu["t_ns"]), "u1"), *imu.values()], names=["ok", *imu]),
    "texts": lambda imu: {key: column.astype(str) for key, column in imu.items()},
    "pandas": lambda imu: pd.DataFrame(imu | {"note": "fine"}).iloc[:, ::-1],
    "pandas, no names": lambda imu: pd.DataFrame(dict(enumerate(imu.values()))),
    "pandas, index": lambda imu: pd.DataFrame(values(imu), index=dates(imu)),
    "pandas, named index": lambda imu: pd.DataFrame(imu).set_index("t_ns"),
    "pandas, index of two levels": lambda imu: pd.DataFrame(imu | {"run": 7}).set_index(["run", "t_ns"]),
    "pandas, columns of two levels": lambda imu: pd.DataFrame(
        {("acc" if axis[0] == "a" else "gyr", axis[1]): imu[axis] for axis in AXES} | {("t_ns", ""): imu["t_ns"]}
    ),
    "Arrow, with nulls": lambda imu: pa.table({key: [*column.tolist(), None] for key, column in imu.items()}),
    "pandas, nullable": lambda imu: pd.DataFrame(imu).convert_dtypes().reindex(range(501)),
    "pandas, zone": lambda imu: pd.DataFrame(
        values(imu) | {"when": pd.to_datetime(imu["t_ns"], utc=True).tz_convert("Asia/Tokyo")}
    ),
    "polars": lambda imu: pl.DataFrame(imu).extend(pl.DataFrame(imu).clear(1)),
    "polars, zone": lambda imu: pl.DataFrame(values(imu) | {"time": dates(imu)}).with_columns(
        pl.col("time").dt.convert_time_zone("Europe/Paris")
    ),
    "ROS names": lambda imu: (
        {"header.stamp": dates(imu)}
        | {f"linear_acceleration.{axis[1]}": imu[axis] for axis in AXES[:3]}
        | {f"angular_velocity.{axis[1]}": imu[axis] for axis in AXES[3:]}
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_to_the_nanosecond(imu, form):
    found = gravity(FORMS[form](imu)).tables
    files.assert_same(found, gravity(imu).tables)
    assert found["gravity"]["t_ns"].tolist() == imu["t_ns"].tolist()


def test_float_seconds_are_the_stamps_that_they_were_read_from(tumble):
    imu, mag = (np.loadtxt(tumble / name, delimiter=",", skiprows=1) for name in ("imu.csv", "mag.csv"))
    found = pyplumbline.run(imu=np.asfortranarray(imu), mag=mag, report=False)
    files.assert_same(found.tables, pyplumbline.run(tumble, report=False).tables)


def test_whole_numbers_and_units_in_headings():
    counts = np.array([[5 * tick, 0, 0, 1000] for tick in range(200)], np.int16)
    named = gravity(dict(zip(["t_ms", "ax_mg", "ay_mg", "az_mg"], counts.T, strict=True)))
    plain = gravity(counts, time_unit="ms", params={"input.acceleration_scale": 0.00980665})
    for result in (named, plain):
        assert result.tables["gravity"]["t"][-1] == 0.995
        assert result.summary["gravity"]["gravity"] == pytest.approx([0, 0, -9.80665])


def test_one_frame_may_hold_several_sensors(tumble, tmp_path):
    imu, mag = (pd.DataFrame(table) for table in files.inputs(tumble).values())
    frame = imu.merge(mag, how="left", on="t_ns")
    frame.to_csv(tmp_path / "log.csv", index=False)
    result = pyplumbline.run(frame, report=False)
    assert result.summary["heading"]["converged"]
    files.assert_same(result.tables, pyplumbline.run(tmp_path / "log.csv", report=False).tables)


def test_speed_and_turn_rate_give_the_same_in_pieces(robot):
    tables = files.inputs(robot)
    pose, imu = tables["odom"], tables["imu"]
    seconds, yaw = (pose["t_ns"] - pose["t_ns"][0]) / 1e9, np.unwrap(2 * np.arctan2(pose["qz"], pose["qw"]))
    speed = np.hypot(np.gradient(pose["x"], seconds), np.gradient(pose["y"], seconds))
    odom = {"t_ns": pose["t_ns"], "v": speed, "w": np.gradient(yaw, seconds)}
    whole = pyplumbline.run(imu=imu, odom=odom, only="gravity", passes="live", report=False)
    assert whole.summary["gravity"]["aid"] == "odom"

    def second(table, number):
        return {key: column[(table["t_ns"] - imu["t_ns"][0]) // 10**9 == number] for key, column in table.items()}

    estimator = pyplumbline.Estimator("gravity")
    rows = [estimator.update(imu=second(imu, at), odom=second(odom, at))["gravity"]["x"] for at in range(-1, 40)]
    np.testing.assert_array_equal(np.concatenate(rows), whole.tables["gravity"]["x"][: sum(map(len, rows))])


def test_numbered_beacons_are_names(robot):
    ranges = files.inputs(robot)["ranges"]
    numbers = np.char.lstrip(ranges["beacon"], "b").astype(float)
    array = np.column_stack([(ranges["t_ns"] - ranges["t_ns"][0]) / 1e9, numbers, ranges["range"]])
    beacons = pyplumbline.run(ranges=array, passes="smoothed", report=False).tables["beacons"]
    assert sorted(beacons["beacon"]) == list("123456")


@pytest.mark.parametrize("hide", [lambda column, rows: np.where(rows, np.nan, column), np.ma.masked_array])
def test_missing_values_are_skipped_and_counted(imu, hide):
    result = gravity(imu | {"ay": hide(imu["ay"], np.arange(500) % 50 == 7)})
    assert result.summary["input"]["imu"]["faults"]["not_finite"]["count"] == 10
    assert len(result.tables["gravity"]["x"]) == 490 and np.isfinite(result.tables["gravity"]["x"]).all()


def test_rows_without_a_time_are_skipped_and_counted(imu):
    result = gravity(values(imu) | {"t": np.where(np.arange(500) == 9, np.datetime64("NaT", "ns"), dates(imu))})
    assert "skipped 1 rows" in result.summary["input"]["notes"][0] and result.summary["input"]["imu"]["used"] == 499


@pytest.mark.parametrize(
    ("table", "words"),
    [
        (np.ones((9, 6)), r"imu has shape \(9, 6\).*t,ax,ay,az or t,ax,ay,az,gx,gy,gz"),
        (np.ones((7, 99)), r"shape \(7, 99\); it needs a row for each sample"),
        (np.ones((2, 7, 7)), r"shape \(2, 7, 7\)"),
        ([[0, 0, 0, 9.8], [1, 0, 0]], r"shape \(2,\)"),
        (np.ones((9, 7), complex), "`t` has .* type complex128"),
        (np.empty((0, 7)), "gravity needs imu data"),
        ([], "gravity needs imu data"),
        (pd.DataFrame(), "imu: no column `ax`"),
        ({"t": [0, 1], "ax": [0], "ay": [0], "az": [9.8]}, "differ in length: `t` has 2, `ax` has 1"),
        ({"t": [0], "ax": [0], "ay": [0]}, "^imu: no column `az`"),
        ({"ax": [0], "ay": [0], "az": [9.8]}, "^imu: no column `t`"),
        ({"t": [0, 1], "ax": [0, 0], "ay": [0, "zero"], "az": [9.8, 9.8]}, "imu: row 1: `zero` in column `ay`"),
        ({"t": [0, np.inf], "ax": [0, 0], "ay": [0, 0], "az": [9.8, 9.8]}, "row 1: `inf` in column `t` is not a time"),
    ],
)
def test_a_bad_table_is_refused_with_the_cause(table, words):
    with pytest.raises(pyplumbline.Error, match=words):
        gravity(table)


def test_an_array_does_not_say_which_sensor_it_is():
    with pytest.raises(pyplumbline.Error, match="must be given by its sensor"):
        pyplumbline.run(np.ones((9, 7)))


def test_wrong_arguments_are_type_errors(imu, tumble):
    for arguments in ({}, {"recording": tumble, "imu": imu}, {"imu": "imu.csv"}, {"imu": imu, "params": "a.yaml"}):
        with pytest.raises(TypeError):
            pyplumbline.run(**arguments)
