import os
import shutil
import subprocess
import sys
import zipfile

import pytest

from stillwell.version import __version__
from support.stations import BORROWED_PATHS, CHECKOUT


def wheel_that_borrows(folder):
    """Our wheel, with its dependencies taken from this environment so that no network is needed."""
    build = [
        sys.executable,
        "-m",
        "build",
        "--wheel",
        "--no-isolation",
        "--outdir",
        folder / "built",
        CHECKOUT,
    ]
    subprocess.run(build, check=True, capture_output=True)
    (built,) = (folder / "built").iterdir()
    with zipfile.ZipFile(built) as original, zipfile.ZipFile(folder / built.name, "w") as copy:
        for name in original.namelist():
            lines = original.read(name).splitlines(keepends=True)
            copy.writestr(
                name, b"".join(line for line in lines if not line.startswith(b"Requires-Dist"))
            )
        copy.writestr("borrowed.pth", BORROWED_PATHS)


def install_sh(root, *options, python=sys.executable):
    return subprocess.run(
        [CHECKOUT / "deploy/install.sh", "--root", root, *options],
        capture_output=True,
        text=True,
        env={**os.environ, "PYTHON": str(python)},
        check=False,
    )


def test_what_is_lacking_is_said_before_anything_is_made(tmp_path):
    root = tmp_path / "root"
    assert "no wheel of Stillwell" in install_sh(root, "--wheels", tmp_path).stderr
    assert "there is no file" in install_sh(root, "--station", tmp_path / "none.toml").stderr
    assert "no earlier release" in install_sh(root, "--go-back").stderr
    (tmp_path / f"stillwell-{__version__}-py3-none-any.whl").touch()
    without_venv = tmp_path / "python"
    without_venv.write_text('#!/bin/sh\n[ "$2" != "import ensurepip" ]')
    without_venv.chmod(0o755)
    assert "python3-venv" in install_sh(root, "--wheels", tmp_path, python=without_venv).stderr
    assert not root.exists()


@pytest.mark.timeout(600)  # three installations and a compiling, perhaps on a busy machine
def test_install_upgrade_failed_upgrade_going_back_and_removal_under_a_temporary_root(tmp_path):
    if not shutil.which("systemd-analyze"):
        pytest.skip("Debian package systemd is not installed")
    root, wheels = tmp_path / "root", tmp_path / "wheels"
    wheel_that_borrows(wheels)
    station, current = root / "etc/stillwell/station.toml", root / "opt/stillwell/current"

    def install():
        return install_sh(root, "--wheels", wheels, "--station", CHECKOUT / "configs/weir-rtu.toml")

    assert (done := install()).returncode == 0, done.stderr
    assert {path.name.split("-")[0] for path in (root / "var/cache/stillwell").iterdir()} == {
        "kernel",
        "table",
    }
    first, edited = current.resolve(), station.read_text().replace("ps14", "edited")
    station.write_text(edited)
    assert (done := install()).returncode == 0
    assert "--station is ignored" in done.stderr
    second = current.resolve()
    assert (second != first, station.read_text()) == (True, edited)
    note = [root / "usr/local/bin/stillwell", "logbook", "note", station, "a visit"]
    subprocess.run(note, check=True, capture_output=True)
    station.write_text(edited.replace("angle", "angel"))
    assert "nothing was switched" in install().stderr
    assert set(current.parent.glob("release-*")) == {first, second}
    assert "nothing was switched" in install_sh(root, "--go-back").stderr
    assert current.resolve() == second
    station.write_text(edited)
    assert install_sh(root, "--go-back").returncode == 0
    assert current.resolve() == first

    unit = tmp_path / "stillwell.service"
    text = (root / "etc/systemd/system/stillwell.service").read_text()
    unit.write_text(text.replace("/opt/stillwell", str(current.parent)))
    verified = subprocess.run(
        ["systemd-analyze", "verify", unit], capture_output=True, text=True, check=False
    )
    assert (verified.returncode, verified.stderr) == (0, "")
    assert "\nPrivateDevices" not in text
    assert "DeviceAllow=char-ttyUSB rw" in text

    assert install_sh(root, "--uninstall").returncode == 0
    left = {path.name for path in root.rglob("*") if not path.is_dir()}
    assert left == {"station.toml", "overflow-rating.csv", "logbook.jsonl"}
