import shutil
import stat

import pytest

from deploy.copy_station import copy_station
from stillwell.errors import InputError
from stillwell.station.reader import read_station_file
from support.released import RELEASED

STATION = """
[station]
id = "ps1"   # isn't "rating.csv"
site = "beside ../rating.csv"

[bus.line]
kind = "modbus-rtu"
device = "port"

[sensor.radar]
driver = "modbus-profile"
profile = 'profiles/my radar.toml'
bus = "line"
address = 1
measures = "distance"
datum = 4

[flow.river]
law = "fitted"
upstream = "radar"
file = "{folder}/fits/fit.json"

[flow.weir]
upstream = "radar"
rating = [
    {{ law = "table", until = 2026-01-01, file = "../rating.csv" }},
    {{ law = "table", from = 2026-01-01, file = '''../other/rating.csv''' }},
]

[publisher.scada]
kind = "mqtt"
url = "mqtts://127.0.0.1"
username = "ps1"
password_file = "secret"
ca_file = "/etc/passwd"
cert_file = "linked.pem"
key_file = "profiles/../key.pem"
"""


@pytest.fixture
def station(tmp_path):
    folder = tmp_path / "home/station"
    for name in ("station/profiles", "fits", "other"):
        (tmp_path / "home" / name).mkdir(parents=True)
    shutil.copy(RELEASED / "radar.toml", folder / "profiles/my radar.toml")
    shutil.copy(RELEASED / "fit.json", folder / "../fits")
    (folder / "../rating.csv").write_text("head (m),flow (m3/s)\n0,0\n1,1\n")
    (folder / "../other/rating.csv").write_text("head (m),flow (m3/s)\n0,0\n1,2\n")
    for name in ("secret", "key.pem", "../certificate.pem", "port", "unnamed.txt"):
        (folder / name).write_text(name)
    (folder / "secret").chmod(0o600)
    (folder / "linked.pem").symlink_to("../certificate.pem")
    (folder / "ps1.toml").write_text(STATION.format(folder=folder.parent), encoding="utf-16")
    (tmp_path / "etc").mkdir()
    return folder / "ps1.toml"


def test_a_copy_needs_nothing_of_the_original(station, tmp_path, capsys):
    copy = tmp_path / "etc/station.toml"
    copy_station(station, copy)
    shutil.rmtree(tmp_path / "home")
    read = read_station_file(copy)
    tables = [rating.law.file.read_text()[-4:] for rating in read.points["weir"].ratings]
    assert tables == ["1,1\n", "1,2\n"]
    scada = read.publishers["scada"]
    assert scada.password() == "secret"
    assert stat.S_IMODE(scada.password_file.stat().st_mode) == 0o640
    assert (scada.cert_file.read_text(), scada.key_file.read_text()) == (
        "../certificate.pem",
        "key.pem",
    )
    assert str(scada.ca_file) == "/etc/passwd"
    assert read.settings.site == "beside ../rating.csv"
    assert "profile = 'profiles/my radar.toml'" in read.text
    assert """# isn't "rating.csv"\n""" in read.text
    assert {"port", "unnamed.txt"}.isdisjoint(path.name for path in copy.parent.rglob("*"))
    assert f"warning: `device` now means {copy.parent / 'port'}" in capsys.readouterr().out


def test_copying_again_overwrites_no_file_that_differs(station, tmp_path):
    copy = tmp_path / "etc/station.toml"
    copy_station(station, copy)
    before = set(copy.parent.rglob("*"))
    station.with_name("secret").write_text("another")
    copy_station(station, copy)
    assert set(copy.parent.rglob("*")) - before == {copy.with_name("secret-2")}
    assert copy.with_name("secret").read_text() == "secret"
    assert read_station_file(copy).publishers["scada"].password() == "another"


def test_a_refused_station_leaves_nothing(station, tmp_path):
    (station.parent / "../rating.csv").unlink()
    with pytest.raises(InputError, match="there is no file"):
        copy_station(station, tmp_path / "etc/station.toml")
    assert list((tmp_path / "etc").iterdir()) == []
