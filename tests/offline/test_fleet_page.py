"""fleet.html in a real browser, and its command in a real shell."""

import html
import re
import shutil
import subprocess
from urllib.parse import unquote

from test_report import plumbline, rendered

ROBOT = """-r'$(touch x) "<img src=x> a:b"""
RECORDING = "=1+1 <script>#?%41"


def test_names_stay_text_and_the_command_copies_the_calibration(tmp_path):
    recordings = [tmp_path / ROBOT / "first", tmp_path / ROBOT / RECORDING, tmp_path / "other" / "alone"]
    for seed, recording in enumerate(recordings, 1):
        plumbline("simulate", "robot", "--seed", seed, "--out", recording)
    out = tmp_path / "out"
    plumbline("run", *recordings, "--out", out, "--pass", "live", "--topic", "range=none")
    assert f",'{RECORDING}," in (out / "summary.csv").read_text()

    links = re.findall(r'href="([^#"][^"]*)"', (out / "fleet.html").read_text())
    assert len(links) == 3 and all((out / unquote(link)).exists() and not {*"#?:"} & {*link} for link in links)
    shutil.copy(out / "fleet.html", out / "report.html")
    page = rendered(out, 1280)
    moved, alone = map(html.unescape, page["cards"].values())
    assert moved.startswith(ROBOT) and "moved" in moved and RECORDING in moved and "nothing to compare" in alone
    assert page["foreign"] == 0 and page["overflow"] == 0
    assert [section for section, _, marks in page["figures"] if marks >= 3] == ["robot0"] * 3

    command = next(line for line in html.unescape(page["text"]).splitlines() if line.startswith("scp "))
    shell = ["sh", "-c", f"""scp() {{ printf '%s\\n' "$@"; }}; {command}"""]
    *copied, target = subprocess.check_output(shell, cwd=tmp_path, text=True).splitlines()
    names = ["gravity.yaml", "heading.yaml", "vehicle_frame.yaml"]
    assert copied == [str(out / "fleet.calibration" / ROBOT / name) for name in names]
    assert target == "ROBOT:.ros/plumbline/" and not (tmp_path / "x").exists()
