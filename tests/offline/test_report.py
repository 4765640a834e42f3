"""report.html in a real browser."""

import json
import os
import re
import shutil
import subprocess

import numpy as np
import pytest

# Runs in a page that frames the report, since the report itself allows no script.
PROBE = """<iframe src="report.html" width="WIDTH" height="800" onload="
  const page = this.contentDocument, all = (what) => [...page.querySelectorAll(what)];
  document.body.textContent = 'FOUND' + JSON.stringify({
    cards: Object.fromEntries(all('.card').map((card) => [card.hash.slice(1), card.innerText])),
    cards_end: Math.max(...all('.card').map((card) => card.getBoundingClientRect().bottom)),
    broken_links: all('a').filter((link) => !page.getElementById(link.hash.slice(1))).length,
    figures: all('figure').map((figure) => [
      figure.closest('section').id,
      figure.querySelector('svg').getBoundingClientRect().width,
      figure.querySelectorAll('circle, polyline[stroke-width=\\'2\\']').length]),
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    foreign: all('script, img, link, iframe, object').length
      + this.contentWindow.performance.getEntriesByType('resource').length,
    text: page.body.innerText,
  }) + 'FOUND'"></iframe>"""


def plumbline(*arguments):
    subprocess.run([os.environ["PLUMBLINE"], *map(str, arguments)], check=True, capture_output=True)


def rendered(folder, width):
    browser = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not browser:
        pytest.skip("no Chromium on PATH")
    (folder / "probe.html").write_text(PROBE.replace("WIDTH", str(width)))
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--allow-file-access-from-files",
        f"--user-data-dir={folder / f'profile{width}'}",
        *(["--no-sandbox"] if os.geteuid() == 0 else []),
    ]
    command = [browser, *flags, "--dump-dom", (folder / "probe.html").as_uri()]
    dom = subprocess.run(command, check=True, capture_output=True, text=True, timeout=120).stdout
    return json.loads(re.search("FOUND(.*)FOUND", dom, re.DOTALL).group(1))


def test_the_report_answers_at_a_glance(tmp_path):
    recording, out = tmp_path / "robot", tmp_path / "out"
    plumbline("simulate", "robot", "--out", recording)
    ranges = recording / "ranges.csv"
    ranges.write_text(ranges.read_text().replace(",b1,", ",<img src=x>,") + "1767225650.0,b2,-1\n")
    plumbline("run", recording, "--out", out)
    summary = json.loads((out / "summary.json").read_text())
    assert "report.html" in summary.pop("output")["files"]

    page = rendered(out, 1280)
    assert page["cards"].keys() == summary.keys()
    for name in summary.keys() - {"input"}:
        assert ("not converged" not in page["cards"][name]) == summary[name]["converged"]
    assert summary["gait_frame"]["reason"] in page["cards"]["gait_frame"]
    assert page["cards_end"] < 500 and page["broken_links"] == 0
    assert {section for section, _, _ in page["figures"]} >= {"gravity", "heading", "vehicle_frame", "range_slam"}
    assert all(width > 400 and marks > 0 for _, width, marks in page["figures"])
    assert "ranges that are not positive" in page["text"]
    assert "&lt;img src=x&gt;" in page["text"] and page["foreign"] == 0
    assert page["overflow"] == 0 and rendered(out, 420)["overflow"] == 0


def test_the_report_stays_small_for_hours_of_data(tmp_path):
    time = np.arange(0, 3 * 3600, 0.04)
    noise = np.random.default_rng(1).normal(size=(len(time), 6))
    yaw, zero = 0.2 * time, np.zeros_like(time)
    imu = np.column_stack([zero, zero, zero + 9.81, zero, zero, zero + 0.2]) + noise * [
        0.03,
        0.03,
        0.03,
        1e-3,
        1e-3,
        1e-3,
    ]
    field = np.column_stack([20 * np.sin(yaw) + 9, 20 * np.cos(yaw), zero - 44]) * 1e-6 + noise[:, 3:] * 2e-7
    recording = tmp_path / "hours"
    recording.mkdir()
    for name, header, values in [("imu", "t,ax,ay,az,gx,gy,gz", imu), ("mag", "t,mx,my,mz", field)]:
        np.savetxt(recording / f"{name}.csv", np.column_stack([time, values]), "%.9g", ",", header=header, comments="")
    plumbline("run", recording, "--out", tmp_path / "out", "--pass", "live")
    report = (tmp_path / "out" / "report.html").read_text()
    assert report.count("<figure>") >= 3 and len(report) < 1_500_000
