"""The fleet job, on a real scheduler and worker processes. All of it stays on the loopback address."""

import contextlib
import json
import os
import pickle
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dask.config
import files
import psutil
import pytest
from distributed import Client, LocalCluster, WorkerPlugin, system
from pyplumbline import fleet

RECORDINGS = ["logs/r1/monday", "logs/r1/tuesday", "logs/r2/monday"]
FLAGS = ["--only", "gravity,heading", "--pass", "live"]


@pytest.fixture(scope="module")
def client():
    options = {
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0", "allowed_failures": 1},
    }
    with LocalCluster(host="127.0.0.1", n_workers=2, threads_per_worker=1, **options) as cluster:
        with Client(cluster, set_as_default=False) as client:
            yield client


@pytest.fixture
def desk(tumble, tmp_path, monkeypatch):
    """Paths are relative to a folder in which the workers do not stand."""
    for recording in RECORDINGS:
        shutil.copytree(tumble, tmp_path / recording, ignore=shutil.ignore_patterns("truth*"))
    monkeypatch.chdir(tmp_path)
    return tmp_path


def start(client, *flags, status=0):
    """Runs the job, and tells which recordings it processed."""

    def marks():
        return {mark.parent.name: mark.stat().st_mtime_ns for mark in Path("out").glob("*/.done.json")}

    before = marks()
    assert fleet._main([*RECORDINGS, "--out", "out", "--scheduler", client.scheduler.address, *FLAGS, *flags]) == status
    return sorted(name for name, stamp in marks().items() if before.get(name) != stamp)


def wait(what, condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline, f"waited in vain for {what}"
        time.sleep(0.02)
    return found


def opened(pipe):
    """Its writing end, once a worker has opened the other and waits."""
    try:
        return os.open(pipe, os.O_WRONLY | os.O_NONBLOCK)
    except OSError:
        return None


def test_a_local_cluster_listens_on_loopback_alone_and_writes_what_the_command_line_does(plumbline, desk):
    (desk / "logs/r2/broken.mcap").write_text("no bag")
    arguments = [*(desk / name for name in RECORDINGS), desk / "logs/r2/broken.mcap", "--out", "out", *FLAGS]
    printed = plumbline("run", *arguments, status=2)
    expected = files.contents(desk / "out")
    shutil.rmtree(desk / "out")

    command = [sys.executable, "-m", "pyplumbline.fleet", "--workers", "2", *arguments]
    job, addresses = psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True), set()

    def ended():
        for process in [job, *job.children(recursive=True)]:
            with contextlib.suppress(psutil.Error):
                addresses.update(link.laddr for link in process.net_connections() if link.status == "LISTEN")
        return job.poll() is not None

    wait("the job", ended)
    out, errors = job.communicate()
    assert len(addresses) >= 5 and {address.ip for address in addresses} == {"127.0.0.1"}
    assert (job.returncode, out) == (2, printed)
    assert "4 of 4 recordings\n" in errors and "1 of 4 recordings failed" in errors and "broken.mcap" in errors
    assert files.contents(desk / "out", but=[".done.json"]) == expected
    assert "fleet.calibration/r2/heading.yaml" in expected


def test_a_second_start_skips_only_what_is_whole_and_unchanged(client, desk):
    everything = ["monday", "monday-2", "tuesday"]
    assert start(client) == everything
    first = files.contents(desk / "out")
    (desk / "out/fleet.html").unlink()
    assert start(client) == [] and files.contents(desk / "out") == first

    # Other content under the same size and time, a result cut short, and a mark cut short.
    imu, table, mark = (
        desk / "logs/r1/monday/imu.csv",
        desk / "out/tuesday/gravity.csv",
        desk / "out/monday-2/.done.json",
    )
    was = imu.stat()
    imu.write_text(imu.read_text().replace("123", "124"))
    os.utime(imu, ns=(was.st_atime_ns, was.st_mtime_ns))
    for file in (table, mark):
        file.write_bytes(file.read_bytes()[:-9])
    assert start(client) == everything and table.read_bytes() == first["tuesday/gravity.csv"]
    (desk / "out/tuesday/calibration/heading.yaml").unlink()
    assert start(client) == ["tuesday"]

    shutil.copytree(desk / "out/monday/calibration", desk / "stored")
    (desk / "params.yaml").write_text("gravity:\n  ros__parameters: {method: filtered}\n")
    flags = ["--params", "params.yaml", "--calibration", "stored", "--no-report"]
    assert (start(client, *flags), start(client, *flags)) == (everything, [])
    (desk / "params.yaml").write_text("gravity:\n  ros__parameters: {method: keypoints}\n")
    assert start(client, *flags) == everything
    assert files.summary(desk / "out/monday")["gravity"]["method"] == "keypoints"
    (desk / "stored/gravity.yaml").unlink()
    assert start(client, *flags) == everything


def test_a_file_of_the_users_in_the_place_of_the_mark_stays(client, desk):
    mark = desk / "out/tuesday/.done.json"
    mark.parent.mkdir(parents=True)
    mark.write_text('{"mine": true}')
    assert start(client, status=2) == ["monday", "monday-2"]
    assert mark.read_text() == '{"mine": true}'


def test_a_killed_worker_loses_nothing(client, desk):
    """A worker is held in the midst of a recording, by a pipe in place of the anchors, and is killed there."""
    (desk / "logs/r3/ranged").mkdir(parents=True)
    rows = "".join(f"{tick / 10},b{tick % 3},5\n" for tick in range(30))
    (desk / "logs/r3/ranged/ranges.csv").write_text(f"t,beacon,range\n{rows}")
    os.mkfifo(pipe := desk / "anchors.csv")
    workers = client.run(os.getpid).values()
    arguments = [*RECORDINGS, "logs/r3/ranged", "--out", "out", "--set", "range_slam.anchors_file=anchors.csv"]
    with ThreadPoolExecutor() as pool:
        job = pool.submit(fleet._main, [*arguments, "--pass", "live", "--scheduler", client.scheduler.address])
        with os.fdopen(wait("a worker at the pipe", lambda: opened(pipe)), "w"):
            holder = wait("its process", lambda: [pid for pid in workers if str(pipe) in open_paths(pid)])[0]
            assert list((desk / "out/ranged").glob(".running-*"))
            (desk / "whole.csv").write_text("beacon,x,y,z\nb0,0,0,0\n")
            os.replace(desk / "whole.csv", pipe)
            os.kill(holder, signal.SIGKILL)
            wait("its end", lambda: not psutil.pid_exists(holder))
        assert job.result() == 0
    assert all((desk / "out" / name / "summary.json").exists() for name in ["monday", "monday-2", "tuesday", "ranged"])
    assert not list(desk.glob("out/*/.running-*"))


def open_paths(pid):
    return [os.path.realpath(entry) for entry in os.scandir(f"/proc/{pid}/fd")]


def test_a_recording_that_kills_every_worker_takes_no_other_with_it(client, desk, capfd):
    class Fatal(WorkerPlugin):
        def setup(self, worker):
            self.worker = worker

        def transition(self, key, start, finish, **_):
            task = pickle.dumps(self.worker.state.tasks[key].run_spec) if finish == "executing" else b""
            if os.fsencode(desk / "logs/r1/tuesday") in task:
                os._exit(1)

    client.register_plugin(Fatal(), name="fatal")
    assert start(client, status=2) == ["monday", "monday-2"]
    assert "logs/r1/tuesday: every worker that took it died" in capfd.readouterr().err
    flags = json.loads((desk / "out/fleet.json").read_text())["robots"]["r1"]["flags"]
    assert [(flag["kind"], flag["recording"]) for flag in flags] == [("unreadable", "tuesday")]


def test_a_recording_that_is_too_large_for_a_workers_share_gets_all_the_memory(desk, monkeypatch):
    """Its four million rows take some 350 MB, beside the 100 MB of the worker itself."""
    with (desk / "large.csv").open("w") as file:
        file.write("t_ms,ax,ay,az,gx,gy,gz\n")
        file.writelines(f"{row},0,0,0,0,0,0\n" for row in range(4_000_000))
    monkeypatch.setattr(system, "MEMORY_LIMIT", 700_000_000)
    shares = []
    connect = fleet._connect

    def watched(*arguments):
        client = connect(*arguments)
        shares.append([worker["memory_limit"] for worker in client.scheduler_info()["workers"].values()])
        return client

    monkeypatch.setattr(fleet, "_connect", watched)
    flags = ["--out", "out", "--workers", "2", "--only", "gravity", "--pass", "live", "--no-report"]
    with dask.config.set({"distributed.scheduler.allowed-failures": 0}):
        assert fleet._main(["large.csv", RECORDINGS[0], *flags]) == 0
    assert shares == [[350_000_000] * 2, [700_000_000]]
    assert files.summary(desk / "out/large")["input"]["imu"]["received"] == 4_000_000


def test_bad_usage_is_refused_before_any_cluster_starts(desk, capfd):
    assert fleet._main([*RECORDINGS, "--out", "out", "--set", "heading.two_axes=true"]) == 2
    assert "nearest is `two_axis`" in capfd.readouterr().err
    with pytest.raises(SystemExit, match="2"):
        fleet._main(RECORDINGS)
    assert "--out <DIR>" in capfd.readouterr().err and not (desk / "out").exists()
