"""What a first build says and does."""

import shutil
import subprocess
from pathlib import Path

ROOT = Path(__file__).parents[2]


def fake_toolchain(folder, version):
    folder.mkdir(parents=True)
    for tool in ("cargo", "rustc"):
        (folder / tool).write_text(f'#!/bin/sh\necho "{tool} {version} (0000000 2024-01-01) $RUSTC"\n')
        (folder / tool).chmod(0o755)


def test_an_old_cargo_is_named_and_a_new_one_is_found_with_no_cache_cleared(tmp_path):
    system, rustup = tmp_path / "system", tmp_path / ".cargo/bin"
    fake_toolchain(system, "1.75.0")
    # A build folder may still name the old one.
    env = {"PATH": f"{system}:/usr/bin:/bin", "HOME": str(tmp_path), "CARGO": str(system / "cargo")}

    def run():
        return subprocess.run([ROOT / "scripts/run-cargo", "build"], env=env, capture_output=True, text=True)

    refusal = run()
    assert refusal.returncode == 2
    assert f"{system}/cargo is 1.75.0." in refusal.stderr
    assert "rustup" in refusal.stderr
    fake_toolchain(rustup, "1.100.0")
    assert run().stdout.split()[1::3] == ["1.100.0", f"{rustup}/rustc"]


def test_the_demo_answers_help_and_mistakes_without_building(tmp_path):
    shutil.copytree(ROOT / "scripts", tmp_path / "scripts")
    for argument, status, words in [("--help", 0, "--scene"), ("--rate=0", 2, "from 0.001")]:
        done = subprocess.run([tmp_path / "scripts/demo", argument], capture_output=True, text=True)
        assert done.returncode == status
        assert words in done.stdout + done.stderr
    assert [file.name for file in tmp_path.iterdir()] == ["scripts"]
