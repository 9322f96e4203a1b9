"""Station files that are valid, and whether they are doubted."""

import re

import pytest

from stillwell.commissioning.check import explain_station
from stillwell.errors import InputError
from stillwell.station.doubts import doubts_of, worded
from stillwell.station.reader import read_station_file
from stillwell.tables.prepare import prepare_tables
from support.stations import CHECKOUT, OVERFLOW, offline_station

RADAR = 'measures = "distance"\n'
CREST = "datum = 2.1\n"
RIVER = 'downstream = "river"\n[sensor.river]\n'
WELL = CREST + '[well.sump]\nsensor = "well"\n'
ALARM = CREST + '[alarm.high]\nsensor = "well"\n'
BROKER = '[publisher.{}]\nkind = "mqtt"\nurl = "mqtt://broker.example.org"\n'
PLC = CREST + '[bus.plc]\nkind = "modbus-tcp"\nhost = "127.0.0.1"\n'
MODBUS = 'driver = "modbus"\nbus = "plc"\naddress = 1\n'
BROADCAST = 'driver = "modbus"\nbus = "plc"\naddress = 0\nregister = 0'
RS485 = CREST + '[bus.plc]\nkind = "modbus-rtu"\ndevice = "/dev/ttyUSB0"\n'
SUMP = WELL + 'overflow = "spill"\narea = 3\n'
TWIN = f"{MODBUS}register = 0\n"
METER = CREST + '[sensor.mag]\nmeasures = "flow"\n'
MAIN = METER + '[flow.main]\nlaw = "meter"\nupstream = "mag"\nspills = false\n'


def station_with(folder, sensor, rest):
    return read_station_file(offline_station(folder, OVERFLOW + rest, sensor))


@pytest.mark.parametrize(
    ("sensor", "rest", "key", "fix"),
    [
        (RADAR + "datum = 0", CREST, "sensor.well.datum", "the sensor's face"),
        (RADAR, "datum = -2", "sensor.well.datum", "missing"),
        (RADAR + "datum = 5000", CREST, "sensor.well.datum", '"5000 mm"'),
        (RADAR + "datum = 12\nspan = 6", CREST, "flow.spill.datum", "never end"),
        ("datum = 5", CREST, "flow.spill.datum", "never end"),
        ("", "datum = 2100", "flow.spill.datum", '"2100 mm"'),
        ("", "datum = 210", "flow.spill.datum", '"210 cm"'),
        ("", "datum = 47.1", "flow.spill.datum", "on one datum"),
        ("datum = 350", CREST, "sensor.well.datum", "on one datum"),
        ("", "", "flow.spill.datum", "missing"),
        ("span = 2", CREST, "flow.spill.datum", "only up to a level of 2 m"),
        ('unit = "mA"\nspan = 4', "datum = 6.89", "flow.spill.datum", "up to a level of 4 m"),
        ("plausible = [0, 2]", CREST, "sensor.well.plausible", "raise it"),
        ("plausible = [3, 5]", CREST, "sensor.well.plausible", "lower it"),
        ("", CREST + "spill_start = 10", "flow.spill.spill_start", '"10 mm"'),
        ("", CREST + RIVER + RADAR + "datum = 0", "sensor.river.datum", "always seem free"),
        ("", CREST + RIVER + "datum = 350", "sensor.river.datum", "on one datum"),
        (
            'fallback = "spare"',
            CREST + f"[sensor.spare]\n{RADAR}datum = 1",
            "sensor.spare.datum",
            "always seem dry",
        ),
        (
            "",
            WELL + "area = 3",
            "well.sump.overflow",
            'overflow = "spill"',
        ),
        (
            "",
            WELL + 'overflow = "spill"\nvolumes = [[0, 0], [2500, 7]]',
            "well.sump.volumes",
            '"2500 mm"',
        ),
        ("interval = 300", WELL + 'overflow = "spill"\narea = 3', "well.sump.sensor", "15 s"),
        ("", ALARM + "above = 1800", "alarm.high.above", '"1800 mm"'),
        ("span = 4", ALARM + "above = 4.5", "alarm.high.above", "no level above 4 m"),
        ("", ALARM + "above = 1.8\nhysteresis = 20", "alarm.high.hysteresis", '"20 mm"'),
        ("", CREST + BROKER.format("a") + "deadband = 5", "publisher.a.deadband", '"5 mm"'),
        (
            "",
            CREST + BROKER.format("a") + 'username = "u"\npassword_env = "P"',
            "publisher.a.url",
            "mqtts://",
        ),
        (
            "",
            CREST + "".join(BROKER.format(name) + 'client_id = "c"\n' for name in "ab"),
            "publisher.b.client_id",
            "change one",
        ),
        (MODBUS + "register = 40001", PLC, "sensor.well.register", "register = 0 and"),
        (BROADCAST, PLC + 'framing = "rtu"', "sensor.well.address", "broadcasts"),
        (BROADCAST, RS485, "sensor.well.address", "broadcasts"),
        (MODBUS + "register = 30011", PLC, "sensor.well.register", '10 and function = "input"'),
        (TWIN + "at_20ma = 4", PLC, "sensor.well.unit", 'unit = "mA"'),
        (TWIN, PLC.replace("0.1", "0.1:502"), "bus.plc.host", "goes in `port`"),
        ("", CREST + '[web]\nhost = "127.0.0.1:80"', "web.host", "goes in `port`"),
        (TWIN + 'fallback = "b"', f"{PLC}[sensor.b]\n{TWIN}", "sensor.well.fallback", "its own"),
        (TWIN, CREST + RIVER + TWIN + PLC.removeprefix(CREST), "flow.spill.downstream", "its own"),
        ("interval = 60", CREST + "max_gap = 15", "flow.spill.max_gap", '"15 min"'),
        ("span = 4000", CREST, "sensor.well.span", '"4000 mm"'),
        ("spike = 200", CREST, "sensor.well.spike", '"200 mm"'),
        ("", CREST + "max_depth = 2100", "flow.spill.max_depth", '"2100 mm"'),
        ("", SUMP + "spill_level = 2100", "well.sump.spill_level", '"2100 mm"'),
        ("", SUMP + "rated_flow = [55, 50]", "well.sump.rated_flow", '"55 L/s"'),
        ("", SUMP + 'pumps = ["p", "p"]\n[sensor.p]', "well.sump.pumps", "named twice"),
        ("", MAIN + "cutoff = 2", "flow.main.cutoff", '"2 L/s"'),
        ("", METER + '[alarm.a]\nsensor = "mag"\nabove = 50', "alarm.a.above", '"50 L/s"'),
        (
            "",
            CREST + '[alarm.a]\npoint = "spill"\nabove = "50 L/s"\nhysteresis = 5',
            "alarm.a.hysteresis",
            "never clear",
        ),
    ],
)
def test_a_likely_mistake_is_one_warning_with_its_fix(tmp_path, sensor, rest, key, fix):
    station = station_with(tmp_path, sensor, rest)
    (warning,) = worded(station, doubts_of(station))
    assert warning.startswith(f"{station.path}:")
    assert f": {key}: " in warning
    assert fix in warning


@pytest.mark.parametrize(
    ("sensor", "rest"),
    [
        ("", "datum = 24"),
        (BROADCAST, PLC),
        ("", 'datum = 60\nmax_depth = 60\n[alarm.high]\nsensor = "well"\nabove = 58'),
        ("span = 100", "datum = 60"),
        ("datum = -8", ""),
        ("", "datum = 0"),
        ("", "datum = -1.5"),
        ("", "spills = false"),
        ("datum = 0.4", "spills = false"),
        ("datum = 350", "datum = 352.1"),
        ("plausible = [349, 356]", "datum = 352.1"),
        ('unit = "mA"\nat_4ma = 350\nat_20ma = 354', "datum = 352.1"),
        (MODBUS + "register = 0\noffset = 350", PLC.replace("2.1", "352.1")),
        (RADAR + "datum = 1.5", "datum = 0"),
        (RADAR + "datum = 0", "datum = -1.5"),
        (RADAR + "datum = 1204.6\nspan = 15", "datum = 1202.1"),
        (RADAR + 'unit = "mA"\nat_4ma = 6\nat_20ma = 0\ndatum = 6', "datum = 4"),
        ("", CREST + RIVER + RADAR + "datum = 6"),
        ("span = 4", ALARM + "below = 0.2"),
        ('span = "300 m"', CREST),
        ("at_20ma = 4", CREST),
        (TWIN, PLC.replace("127.0.0.1", "::1") + f"[sensor.b]\n{TWIN}"),
        ("", SUMP + 'rated_flow = "2 m3/s"'),
        ("", MAIN + "cutoff = 0.002"),
    ],
)
def test_a_right_set_up_is_not_doubted(tmp_path, sensor, rest):
    assert doubts_of(station_with(tmp_path, sensor, rest)) == []


@pytest.mark.parametrize(
    "law", ['law = "v-notch"\nangle = 90', 'law = "crump-weir"\nwidth = 2\ncrest_height = 1']
)
def test_a_weir_with_no_datum_is_doubted(tmp_path, law):
    (doubt,) = doubts_of(read_station_file(offline_station(tmp_path, law)))
    assert doubt.key == ("flow", "spill", "datum")


@pytest.mark.parametrize("name", ["overflow-tcp.toml", "weir-rtu.toml"])
def test_the_examples_are_not_doubted_and_only_their_overflow_spills(name):
    station = read_station_file(CHECKOUT / "configs" / name)
    assert doubts_of(station) == []
    assert [own for own, point in station.points.items() if point.settings.spills] == ["overflow"]


def test_check_covers_flow_limits_wells_alarms_and_publishers(tmp_path):
    rest = [
        "cutoff = 2\n" + WELL + 'overflow = "spill"\narea = 3',
        '[alarm.storm]\npoint = "spill"\nabove = 50',
        '[alarm.fine]\npoint = "spill"\nabove = "50 L/s"\ndelay = "2 min"',
        '[publisher.a]\nkind = "mqtt"\nurl = "mqtts://broker.example.org"',
        'username = "u"\npassword_file = "absent"',
    ]
    explanation = explain_station(station_with(tmp_path, "", "\n".join(rest)), prepare_tables)
    warnings = "\n".join(explanation["warnings"])
    assert "flow.spill.cutoff: flow.spill never reaches 2 m³/s" in warnings
    assert 'as in "50 L/s"' in warnings
    assert "alarm.fine" not in warnings
    assert "publisher.a.password_file: cannot read" in warnings
    parts = [re.sub(r"about [\d,]+ MB", "about N MB", part) for part in explanation["parts"]]
    assert parts == [
        "well sump: level from well, 3 m² in plan; pumps inferred from the level; "
        "it spills at spill",
        "  with 3 m², 2 mm of noise and a reading every 1 s, pumps of 0.224 L/s to 75 L/s can be "
        "seen; give `rated_flow` to have that checked",
        '  no alarm on ragging: add an [alarm.NAME] with well = "sump", watch = "ragging"',
        "alarm storm: raised when the flow at spill is above 50 m³/s",
        "alarm fine: raised when the flow at spill is above 50 L/s for 2 min",
        "publisher a: every record to mqtts://broker.example.org as u, with TLS; "
        "about N MB a month",
        "no status page: add a [web] table for one",
    ]


@pytest.mark.parametrize(
    ("sensor", "diameter", "ending"),
    [
        ("", "400", 'to 5 m, not 400 m; a bare number is in m: did you mean "400 mm"?'),
        ("", '"400"', 'did you mean "400 mm"?'),
        ("", '"400 m"', "to 5 m, not 400 m; check the value and its unit"),
        ("density = 1.02", "0.4", 'did you mean "1.02 kg/l"?'),
        ("span = -4", "0.4", "greater than 0 m, not -4 m; check the value and its unit"),
    ],
)
def test_a_value_out_of_range_is_told_with_its_unit(tmp_path, sensor, diameter, ending):
    path = offline_station(tmp_path, OVERFLOW.replace('"400 mm"', diameter), sensor)
    with pytest.raises(InputError) as refusal:
        read_station_file(path)
    assert str(refusal.value).endswith(ending)


@pytest.mark.parametrize(("period", "count"), [("until", 1), ("from", 0)])
def test_a_live_point_with_no_rating_in_force_is_doubted(tmp_path, period, count):
    rating = f"[[flow.spill.rating]]\n{period} = 2020-01-01\n{OVERFLOW}"
    path = offline_station(tmp_path, CREST + rating + PLC.removeprefix(CREST), TWIN)
    keys = [doubt.key for doubt in doubts_of(read_station_file(path))]
    assert keys == [("flow", "spill", "rating")] * count


def test_check_gives_a_radars_uncertainty_only_where_its_accuracy_counts(tmp_path):
    loop = RADAR + 'datum = 5\nunit = "mA"\nspan = 4\ntransmitter = "ott-rls"'
    explanation = explain_station(station_with(tmp_path, loop, CREST), prepare_tables)
    # Limits of 1 mm for the resolution, 4 mm for the loop, and 3 or 10 mm for the accuracy.
    expected = [1.96e-3 * ((1 + 16 + accuracy**2) / 3) ** 0.5 for accuracy in (3, 10)]
    assert explanation["sensors"]["well"]["u_95"] == pytest.approx(expected, rel=1e-3)
