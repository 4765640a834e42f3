"""`run` and `Estimator` against the command line."""

import html
import os
import pickle
import signal
import subprocess
import sys
import threading

import files
import numpy as np
import pandas as pd
import pyplumbline
import pytest


def test_a_recording_gives_the_command_lines_numbers_files_and_words(robot, tmp_path):
    expected = robot.with_name("out")
    result = pyplumbline.run(robot, out=tmp_path / "out")
    assert result.summary == files.summary(expected)
    assert all(result.summary[name]["converged"] for name in ("gravity", "heading", "vehicle_frame", "range_slam"))
    files.assert_same(result.tables, files.results(expected))
    assert files.contents(tmp_path / "out") == files.contents(expected)
    assert result.report == (expected / "report.html").read_text()
    assert f"{result}\n" in robot.with_name("printed").read_text()


def test_columns_give_the_same_and_write_nothing(robot, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result, expected = pyplumbline.run(**files.inputs(robot)), robot.with_name("out")
    assert not list(tmp_path.iterdir())
    assert files.verdicts(result.summary) == files.verdicts(files.summary(expected))
    files.assert_same(result.tables, files.results(expected))
    result.save_calibration(tmp_path)
    assert files.contents(tmp_path) == files.contents(expected / "calibration")


def test_options_are_the_command_lines(plumbline, tmp_path):
    bag, first, file = tmp_path / "tumble.mcap", tmp_path / "first", tmp_path / "params.yaml"
    plumbline("simulate", "tumble", "--out", bag)
    pyplumbline.run(bag, only="heading", report=False).save_calibration(first)
    file.write_text("gravity:\n  ros__parameters: {method: keypoints}\n")
    flags = ["--only=gravity,heading", "--pass=live", "--no-report", f"--params={file}", f"--calibration={first}"]
    flags += ["--set=input.aid_delay=0.25", "--set=input.check_health=false", "--topic=imu=/imu/data_raw"]
    plumbline("run", bag, "--out", tmp_path / "out", *flags)
    result = pyplumbline.run(
        bag,
        only=["gravity", "heading"],
        passes="live",
        report=False,
        params_file=file,
        calibration=first,
        params={"input.aid_delay": np.float64(0.25), "input.check_health": False, "input.imu_period": None},
        topics={"imu": "/imu/data_raw"},
    )
    files.assert_same(result.tables, files.results(tmp_path / "out"))
    assert result.summary["gravity"]["method"] == "keypoints" and result.summary["heading"]["converged_after_s"] < 1.5
    assert result.report is None and result._repr_html_() is None


@pytest.mark.parametrize("name", ["gravity", "heading", "vehicle_frame", "gait_frame", "range_slam"])
def test_pieces_of_any_size_give_the_live_pass(robot, name):
    sensors = files.inputs(robot)
    whole = pyplumbline.run(**sensors, only=name, passes="live", report=False)
    start = sensors["imu"]["t_ns"][0]
    cuts = [0, *(start + np.arange(1, 30) * 10**7), *(start + np.array([0.777, 9, 9.001, 31]) * 1e9).astype(int), 2**62]
    estimator, pieces = pyplumbline.Estimator(name), []
    assert not estimator.converged and estimator.reason
    for begin, end in zip(cuts, cuts[1:], strict=False):
        rows = {sensor: (table["t_ns"] >= begin) & (table["t_ns"] < end) for sensor, table in sensors.items()}
        piece = {sensor: {key: sensors[sensor][key][rows[sensor]] for key in sensors[sensor]} for sensor in sensors}
        pieces.append(estimator.update(**piece))
    assert estimator.converged == whole.summary[name]["converged"] == (name != "gait_frame")
    result = estimator.finish()
    pieces.append(result.tables)
    joined = {
        table: {key: np.concatenate([piece[table][key] for piece in pieces if table in piece]) for key in columns}
        for table, columns in result.tables.items()
    }
    files.assert_same(joined, whole.tables)
    assert (result.summary[name], result.calibration) == (whole.summary[name], whole.calibration)
    with pytest.raises(pyplumbline.Error, match="has finished"):
        estimator.update(**piece)


def test_an_estimator_keeps_the_time_unit_of_its_first_piece_and_outlives_a_bad_one():
    rows = np.array([[10.0 * tick, 0, 0, 9.81] for tick in range(101)])
    estimator = pyplumbline.Estimator("gravity")
    estimator.update(imu=rows[:100])
    with pytest.raises(pyplumbline.Error, match="first piece had the columns t,ax,ay,az"):
        estimator.update(imu=[1000, 0, 0, 9.81, 0, 0, 0])
    assert estimator.update(imu=rows[100])["gravity"]["t"].tolist() == [1.0]


def test_anchors_and_tags_are_read_as_their_files_are(plumbline, robot, tmp_path):
    ranges, anchors = files.inputs(robot)["ranges"], files.columns(robot / "truth_beacons.csv")
    header, *rows = (robot / "ranges.csv").read_text().splitlines()
    ranges["tag"] = np.resize(["nose", "tail", "tail", "nose", "tail"], len(rows))
    rows = [f"{row},{tag}" for row, tag in zip(rows, ranges["tag"], strict=True)]
    folder = tmp_path / "site"
    folder.mkdir()
    (folder / "ranges.csv").write_text("\n".join([f"{header},tag", *rows, ""]))
    (folder / "anchors.csv").write_text((robot / "truth_beacons.csv").read_text())
    (folder / "tags.csv").write_text("tag,x,y,z\ntail,-0.02,0,0\nnose,0.02,0,0\n")
    plumbline("run", folder, "--out", tmp_path / "out", "--no-report")
    result = pyplumbline.run(ranges=ranges, anchors=anchors, tags=[["tail", -0.02, 0, 0], ["nose", 0.02, 0, 0]])
    assert result.summary["range_slam"]["anchored"]
    assert files.verdicts(result.summary) == files.verdicts(files.summary(tmp_path / "out"))
    files.assert_same(result.tables, files.results(tmp_path / "out"))
    with pytest.raises(pyplumbline.Error, match="tags: tag `nose`"):
        pyplumbline.run(ranges=ranges, tags=[["nose", 2e4, 0, 0]])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"only": "gravty"}, "nearest is `gravity`"),
        ({"only": "range_slam"}, "range_slam needs range data"),
        ({"params": {"heading.two_axes": True}}, "nearest is `two_axis`"),
        ({"params": {"input.aid_delay": 7}}, "from 0 to 0.5"),
        ({"params_file": "absent.yaml"}, "absent.yaml.*No such file"),
        ({"calibration": "nowhere"}, "nowhere.*No such file"),
        ({"passes": "all"}, "live, smoothed, both"),
        ({"topics": {"gyro": "/a"}}, "no role `gyro`"),
        ({"recording": "absent.mcap"}, "absent.mcap.*No such file"),
    ],
)
def test_errors_name_the_cause(tumble, options, words):
    with pytest.raises(pyplumbline.Error, match=words) as caught:
        pyplumbline.run(**{"recording": tumble} | options)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_a_damaged_calibration_is_kept(tumble, tmp_path):
    (tmp_path / "gravity.yaml").write_text("kind: gravity\n")
    with pytest.raises(pyplumbline.Error, match="gravity.yaml is damaged"):
        pyplumbline.run(tumble, only="gravity", report=False).save_calibration(tmp_path)
    assert (tmp_path / "gravity.yaml").read_text() == "kind: gravity\n"


def test_a_result_is_pickled_whole_and_shown_in_a_frame_of_its_own(tumble):
    result = pyplumbline.run(tumble, only="gravity")
    copy = pickle.loads(pickle.dumps(result))
    files.assert_same(copy.tables, result.tables)
    assert (copy.summary, copy.calibration, repr(copy)) == (result.summary, result.calibration, repr(result))
    frame, page = copy._repr_html_().removesuffix('"></iframe>').split(' srcdoc="')
    assert frame.startswith("<iframe sandbox ") and '"' not in page
    assert html.unescape(page).replace('<base href="about:srcdoc">', "") == result.report


@pytest.mark.parametrize("interrupt", [False, True])
def test_other_threads_run_and_ctrl_c_gets_through_while_it_works(tumble, tmp_path, interrupt):
    """The run waits for its parameters in a pipe, so it cannot end unless the other thread runs meanwhile."""
    pipe, returned = tmp_path / "params.yaml", threading.Event()
    os.mkfifo(pipe)

    def other():
        with pipe.open("w") as file:
            if interrupt:
                signal.raise_signal(signal.SIGINT)
                returned.wait()
            file.write("gravity:\n  ros__parameters: {method: keypoints}\n")

    thread = threading.Thread(target=other, daemon=True)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    thread.start()
    try:
        outcome = pyplumbline.run(tumble, only="gravity", params_file=pipe, out=tmp_path / "out").summary
    except KeyboardInterrupt:
        outcome = None
    finally:
        signal.signal(signal.SIGINT, handler)
    returned.set()
    thread.join()
    assert outcome is None if interrupt else outcome["gravity"]["method"] == "keypoints"
    assert (tmp_path / "out" / "summary.json").exists() != interrupt


def test_it_needs_only_numpy_and_leaves_the_name_plumbline_to_ros(tmp_path):
    code = "import sys, pyplumbline; print(*{name.split('.')[0] for name in sys.modules})"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True, cwd=tmp_path).split()
    assert "numpy" in loaded and not {"pandas", "polars", "dask", "distributed", "plumbline", "rclpy"} & set(loaded)
    assert os.path.exists(os.path.join(os.path.dirname(pyplumbline.__file__), "py.typed"))


def test_differences_heights_and_links_as_tables(plumbline, tmp_path):
    plumbline("simulate", "tdoa", "--out", tmp_path / "tdoa")
    tables = {name: pd.read_csv(tmp_path / f"tdoa/{name}.csv") for name in ("tdoa", "pressure", "anchors")}
    found = pyplumbline.run(**tables, passes="live", report=False)
    assert found.summary["range_slam"]["converged"]
    assert found.summary["input"]["height"]["used"] == len(tables["pressure"])
    estimator = pyplumbline.Estimator("range_slam", anchors=tables.pop("anchors"))
    assert estimator.update(**tables)["trajectory"]["x"] == pytest.approx(found.tables["trajectory"]["x"])

    links = [[0.0, "a", "b", 3.0], [0.1, "a", "c", 4.0], [0.2, "b", "c", 5.0]]
    assert sorted(pyplumbline.run(links=links).tables["beacons"]["beacon"]) == ["a", "b", "c"]
