import pytest

from stillwell.errors import InputError
from stillwell.station.reader import read_station_file
from support.stations import OVERFLOW, offline_station, stillwell, write_station

BUS = '[bus.plc]\nkind = "modbus-tcp"\nhost = "127.0.0.1"\n'


def problems(path):
    with pytest.raises(InputError) as raised:
        read_station_file(path)
    return [problem.removeprefix(f"{path}:") for problem in raised.value.problems]


def test_quantities_and_defaults(tmp_path):
    station = read_station_file(offline_station(tmp_path, OVERFLOW + 'datum = "210 cm"'))
    (rating,) = station.points["spill"].ratings
    assert (rating.law.diameter, rating.law.slope, rating.law.strickler) == (0.4, 0.02, 70)
    assert rating.datum == pytest.approx(2.1)
    assert station.settings.state_folder == tmp_path / "state"
    assert station.interval("well") == 1


def test_every_problem_is_reported_at_once_with_line_key_and_fix(tmp_path):
    path = tmp_path / "station.toml"
    path.write_text(
        '[station]\nid = "a"\ntimezone = "Europe/Pariss"\n'
        '[sensor.well]\ndatum = "2 s"\n'
        '[flow.spill]\nlaw = "v-notch"\nupstream = "wel"\nangel = 90\ndatun = 1\n'
        '[publishers.scada]\nkind = "mqtt"\n'
    )
    found = problems(path)
    expected = [
        ("3: station.timezone", '"Europe/Paris"'),
        ("5: sensor.well.datum", "unit of duration, not of length"),
        ("6: flow.spill.angle", "missing"),
        ("8: flow.spill.upstream", 'did you mean "well"'),
        ("9: flow.spill.angel", 'did you mean "angle"'),
        ("10: flow.spill.datun", 'did you mean "datum"'),
        ("11: publishers", 'did you mean "publisher"'),
    ]
    assert len(found) == len(expected)
    for problem, (start, fix) in zip(found, expected, strict=True):
        assert problem.startswith(start)
        assert fix in problem


@pytest.mark.parametrize(
    ("law", "message"),
    [
        ('law = "vnotch"', 'did you mean "v-notch"'),
        ("angle = 90", "flow.spill.law: missing"),
        ('law = "v-notch"\nangle = 200', "less than or equal to 170"),
        ('law = "power"\ncoefficient = true\nexponent = 1', "not a number"),
        ('law = "power"\ncoefficient = nan\nexponent = 1', "finite"),
        ('law = "v-notch"\nangle = 90\nu_model = 5', 'write "5 %"'),
        ('law = "v-notch"\nangle = 90\nmax_head = 0', "leave it out"),
        ('law = "v-notch"\nangle = 90 deg', "straight quotes"),
        ('law = "v-notch"\nangle = 22,5', "decimal point"),
        ('law = "v-notch"\nangle = 90\nangle = 60', "appears twice"),
    ],
)
def test_bad_laws(tmp_path, law, message):
    assert message in problems(offline_station(tmp_path, law))[0]


def test_a_law_with_one_level_refuses_a_second(tmp_path):
    law = 'law = "power"\ncoefficient = 1\nexponent = 1.5'
    assert (
        "cannot use a second level" in problems(offline_station(tmp_path, law, downstream=True))[0]
    )


def test_a_sensor_needs_its_bus_and_a_table_needs_a_name(tmp_path):
    sensor = '[sensor.well]\ndriver = "modbus"\nbus = "pcl"\naddress = 1\nregister = 0'
    found = problems(write_station(tmp_path, BUS, sensor, '[flow]\nlaw = "power"'))
    assert 'there is no [bus.pcl]; did you mean "plc"' in found[0]
    assert "[flow.NAME]" in found[1]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_reads_the_same(tmp_path, encoding):
    path = offline_station(tmp_path, 'law = "v-notch"\nangle = "60°"  # déversoir')
    path.write_bytes(path.read_text("utf-8").replace("\n", "\r\n").encode(encoding))
    assert read_station_file(path).points["spill"].ratings[0].law.angle == 60


@pytest.mark.parametrize("command", ["check", "run"])
@pytest.mark.parametrize(
    ("law", "message"),
    [
        (OVERFLOW.replace("diameter", "diametre"), 'did you mean "diameter"'),
        (OVERFLOW.replace("400 mm", "400 kg"), '"kg" is not a known unit'),
        ('law = "table"\nfile = "absent.csv"', "absent.csv"),
        (OVERFLOW + 'downstream = "sea"', "there is no [sensor.sea]"),
    ],
)
def test_bad_input_exits_2(tmp_path, command, law, message):
    done = stillwell(command, offline_station(tmp_path, law), status=2)
    assert message in done.stderr
    assert "station.toml" in done.stderr
    assert not done.stdout


def test_a_missing_station_file_exits_2(tmp_path):
    assert "absent.toml" in stillwell("check", tmp_path / "absent.toml", status=2).stderr


def test_run_needs_a_driver(tmp_path):
    assert "sensor.well.driver" in stillwell("run", offline_station(tmp_path), status=2).stderr


MODBUS = '[sensor.w]\ndriver = "modbus"\nbus = "plc"\naddress = 1\nregister = 0\n'
WELL = '[sensor.w]\n[well.s]\nsensor = "w"\narea = 3\n'
RATED = '[sensor.w]\n[flow.q]\nupstream = "w"\n[[flow.q.rating]]\nlaw = "v-notch"\nangle = 90\n'
PIECE = '[sensor.w]\n[flow.q]\nupstream = "w"\nlaw = "polynomial"\npieces = [{ from = 0, to = 1, '


@pytest.mark.parametrize(
    ("text", "ending"),
    [
        (MODBUS + "baud = 9600", "w.baud: unknown key here; it belongs in a [bus.NAME] table"),
        (MODBUS + 'timezone = "UTC"', "it belongs in [station]"),
        ("[sensor.w]\naddress = 1", "table with a `driver` that takes it"),
        (RATED + "spills = false", "it belongs in a [flow.NAME] table"),
        (RATED + 'from = "01/03/2026"', "write it as 2026-03-01 or 2026-03-01T08:00:00"),
        (WELL + 'pumps = "w"', "in square brackets, even if there is only one"),
        (WELL + '[alarm.a]\nwell = "s"\nabove = 2', "time-to-spill, time-to-spill-stopped)"),
        ("[sensor.w]\nplausible = [1, 2, 3]", "it has 3 items; give at most 2"),
        ("[sensor.w]\nplausible = [1]", "plausible[2]: missing from [1]; add it"),
        ("[sensor.w]\nfallback = 2", "should be text, not 2; put it in quotes"),
        ('[sensor.w]\nunit = "4-20mA"', 'or "mA", "%" or a pressure, such as "bar"'),
        ('[sensor.w]\nmeasures = "contact"\n[alarm.a]\nsensor = "w"\nabove = 1', "contact is on"),
        (PIECE + "coefficients = [0, true] }]", "true is not a number; write the real value"),
        ("[sensor.wet well]", '[sensor."a b"]'),
        ("[sensor.w]\ndatum: 2", "as key = value"),
        ("[sensor.w]\ndatum = .5", "with no spare point or zero"),
        ("[sensor.w]\ninverted = True", "in small letters"),
        ("[sensor.w]\n; the old probe", "start a comment with #"),
        ("[sensor.w]\nplausible = (0, 5)", "put a list in square brackets"),
        ("[sensor.w]\nplausible = [0, 5\nspan = 4", "on this line or above it"),
    ],
)
def test_a_slip_of_form_or_place_is_one_problem_that_ends_in_its_fix(tmp_path, text, ending):
    (problem,) = problems(write_station(tmp_path, BUS, text))
    assert problem.endswith(ending)


def test_a_key_above_every_table(tmp_path):
    path = write_station(tmp_path, "[sensor.w]")
    path.write_text("interval = 5\n" + path.read_text())
    (problem,) = problems(path)
    assert problem.startswith("1: interval: this key is in no table; move it")
