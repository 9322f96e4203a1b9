"""Quick checks of what the installers use. `make deb-test` tries the packages themselves."""

import os
import runpy
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from deploy.debian.build import maintainer_script
from deploy.debian.completion import bash_completion
from deploy.preflight import preflight
from stillwell.errors import InputError
from support.released import contents, copy_station
from support.stations import CHECKOUT, offline_station

DEPLOY = CHECKOUT / "deploy"


def shell(program, script, *arguments):
    command = [program, "-c", script, "-", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


@pytest.mark.parametrize("name", ["postinst", "prerm", "postrm"])
def test_a_package_script_does_nothing_when_dpkg_unwinds(name):
    assert shell("sh", maintainer_script(name), "abort-upgrade", "9.9") == ""


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("re", ["reload", "report", "reset", "restore"]),
        ("logbook ex", ["exclude"]),
        ("logbook note s.toml --se", ["--sensor"]),
        ("report s.toml --format eng", ["england-annual", "england-spills"]),
        ("init --law v-", ["v-notch"]),
        ("report re", []),
    ],
)
def test_bash_completes(typed, offered):
    press_tab = """
        COMP_WORDS=(stillwell $1); COMP_CWORD=$((${#COMP_WORDS[@]} - 1))
        _stillwell stillwell "${COMP_WORDS[-1]}"; echo "${COMPREPLY[@]}"
    """
    assert sorted(shell("bash", bash_completion() + press_tab, typed).split()) == offered


def test_only_a_change_to_a_setting_makes_a_unit_edited(tmp_path):
    brought = CHECKOUT / "systemd/stillwell.service"
    unit = tmp_path / "unit"
    script = f'. "{DEPLOY}/own_units.sh"; is_edited_unit "$1" "$2" && echo edited || true'
    unit.write_text("# A remark\n" + brought.read_text())
    assert shell("sh", script, unit, brought.parent) == ""
    unit.write_text(brought.read_text().replace("\nProtectHome", "\n#ProtectHome"))
    assert shell("sh", script, unit, brought.parent) == "edited\n"


def test_preflight_refuses_what_the_daemon_would_and_changes_no_state(tmp_path):
    with pytest.raises(InputError, match="needs a driver"):
        preflight(offline_station(tmp_path))
    station = copy_station(tmp_path)
    before = contents(tmp_path)
    preflight(station)
    assert contents(tmp_path) == before
    with closing(sqlite3.connect(tmp_path / "state/journal.sqlite")) as database:
        database.execute("PRAGMA user_version = 99")
    with pytest.raises(InputError, match="newer Stillwell"):
        preflight(station)


@pytest.fixture
def launch(tmp_path, monkeypatch):
    """Runs the launcher on a box, with a function in place of the command."""
    for folder in ("etc/stillwell", "var/lib/stillwell", "var/cache/stillwell"):
        (tmp_path / folder).mkdir(parents=True)
    (tmp_path / "etc/stillwell/station.toml").write_text('[station]\nid = "ps1"')
    monkeypatch.chdir(tmp_path)

    def launched(command, *arguments):
        monkeypatch.setattr(os, "environ", {"STILLWELL_ROOT": str(tmp_path)})
        monkeypatch.setattr(sys, "argv", ["stillwell", *arguments])
        monkeypatch.setattr("stillwell.cli.main.main", command)
        runpy.run_path(str(DEPLOY / "launcher.py"), run_name="__main__")
        return os.environ

    return launched


@pytest.mark.parametrize(
    ("name", "text", "is_the_services"),
    [
        ("etc/stillwell/station.toml", "[station\nid = ", True),
        ("draft.toml", '\ufeff[station]\nid\u00a0= "ps1"', True),
        ("trial.toml", '[station]\nid = "ps2"', False),
        ("rating.toml", "station = 1", False),
    ],
)
def test_only_the_services_station_gets_its_state(launch, tmp_path, name, text, is_the_services):
    (tmp_path / name).write_text(text, encoding="utf-8")
    environment = launch(lambda: None, "report", "--point", "x" * 300, name)
    expected = str(tmp_path / "var/lib/stillwell") if is_the_services else None
    assert environment.get("STATE_DIRECTORY") == expected


@pytest.mark.needs_root
def test_root_hands_back_what_it_made_even_if_the_command_fails(launch, tmp_path):
    if os.geteuid():
        pytest.skip("needs root")
    state = tmp_path / "var/lib/stillwell"
    for folder in (state, tmp_path / "var/cache/stillwell"):
        os.chown(folder, 1234, 1234)

    def command():
        (state / "samples").mkdir()
        (state / "samples/1").touch()
        (state / "link").symlink_to(tmp_path / "etc/stillwell")
        sys.exit(1)

    with pytest.raises(SystemExit):
        launch(command, "run", "etc/stillwell/station.toml")
    assert (state / "samples/1").stat().st_uid == 1234
    assert (tmp_path / "etc/stillwell/station.toml").stat().st_uid == 0
    assert "CACHE_DIRECTORY" not in os.environ
