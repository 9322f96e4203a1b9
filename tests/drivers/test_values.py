"""What a device sends in a sound frame, and yet is no level."""

import math
import random
import struct

import numpy as np
import pytest

from stillwell.drivers.iio import IioSensor
from stillwell.drivers.modbus.profile import read_profile
from stillwell.errors import InputError
from stillwell.record import Flag
from stillwell.sensors.loop import recorded_metres
from stillwell.sensors.settings import Sensor
from stillwell_sim import Fault, PtyWire, TcpWire, modbus_models, sdi12
from support.buses import Words, open_bus, read_all
from support.far_ends import serial_end, words_of


def readings_of(device, keys, changes=(None,)):
    sensors = {"a": {"driver": "modbus", "address": 1, **keys}}
    with (
        TcpWire({1: device}) as wire,
        open_bus("modbus-tcp", sensors, host=wire.host, port=wire.port) as bus,
    ):
        for words in changes:
            if words:
                device.words = words
            yield read_all(bus, "a")["a"]


def assert_gives(reading, expected):
    """A number is a good reading, a flag is none at all, and both are a doubted one."""
    if isinstance(expected, Flag):
        expected = (math.nan, expected)
    elif not isinstance(expected, tuple):
        expected = (expected, 0)
    metres, flags = expected
    assert (reading.value, reading.flags) == (pytest.approx(metres, abs=2e-4, nan_ok=True), flags)
    assert bool(reading.detail) == bool(flags)


FAULT = Flag.DEVICE_FAULT
MISMATCH = Flag.DEVICE_MISMATCH
OVER = Flag.SENSOR_OVER_RANGE
MM = {"register": 0, "unit": "mm"}
RADAR = {"register": 0, "measures": "distance"}
MOXA = {"driver": "moxa-e1240", "channel": 0, "span": 4}
WAVESHARE = {"driver": "waveshare-ai8", "channel": 1, "span": 4}
TROLL = {"driver": "level-troll"}
HYDRORANGER = {"driver": "hydroranger-200", "span": 4}
CAMPBELL = {"driver": "campbell", "channel": 2}
TWELVE_BITS = {"register": 0, "type": "uint16", "unit": "mA", "scale": 20 / 4095, "span": 4}


def fmr20(distance, quality=0, event=0):
    return words_of(5000, "8f", 0, distance, 11.6, 16, quality, event, 0, 0)


def troll(value, parameter, unit):
    return words_of(53, "f3H", value, parameter, unit, 0)


def vega(distance, invalid):
    return words_of(2303, "f", distance) | {2307: 0, 100: invalid}


@pytest.mark.parametrize(
    ("keys", "words", "expected"),
    [
        # Starting up
        ({"driver": "fmr20"}, fmr20(2.2, quality=3), Flag.LOST_ECHO),
        ({"driver": "fmr20"}, fmr20(0.05), Flag.LOST_ECHO),
        ({"driver": "fmr20", "blocking_distance": "3 cm"}, fmr20(0.05), 0.05),
        ({"driver": "fmr20"}, fmr20(2.2, event=825), (2.2, Flag.DEVICE_WARNING)),
        ({"driver": "fmr20"}, fmr20(2.2, event=941), FAULT),
        ({"driver": "vegapuls-c"}, vega(0, 0), Flag.LOST_ECHO),
        ({"driver": "vegapuls-c"}, vega(2, 1), FAULT),
        (RADAR, words_of(0, "f", 0), Flag.LOST_ECHO),
        (RADAR | {"span": 8}, words_of(0, "f", -0.1), Flag.LOST_ECHO),
        (RADAR | {"span": 8, "span_from": -1}, words_of(0, "f", -0.1), -0.1),
        (RADAR | {"blocking_distance": "25 cm"}, words_of(0, "f", 0.2), Flag.LOST_ECHO),
        ({"register": 0}, words_of(0, "f", 0), 0),
        # Scales and modes
        (MOXA, {0: 13107, 24: 4, 60: 0}, 0),
        (MOXA, {0: 39321, 24: 4, 60: 0}, 2),
        (TROLL, troll(2.6, 4, 35), MISMATCH),
        (TROLL, troll(2.6, 2, 35), MISMATCH),
        (TROLL | {"measures": "distance"}, troll(2.6, 3, 35), MISMATCH),
        (TROLL | {"measures": "distance"}, troll(0, 4, 35), 0),
        (TROLL, troll(400, 3, 33), 0.4),
        (TROLL, troll(40, 5, 34), 0.4),
        (TROLL, troll(10, 3, 37), 0.254),
        # The top of an input's range
        (MOXA, {0: 65535, 24: 1, 60: 0}, OVER),
        (WAVESHARE, {0: 20000, 0x1000: 2}, OVER),
        (WAVESHARE, {0: 20410, 0x1000: 2}, OVER),
        (WAVESHARE, {0: 19996, 0x1000: 2}, 3.999),
        (TWELVE_BITS, {0: 4095}, FAULT),
        (TWELVE_BITS, {0: 2047}, 1.4994),
        (TWELVE_BITS | {"scale": 1, "decimals_register": 1}, {0: 1023, 1: 2}, 1.5575),
        # Markers
        (MM | {"type": "uint16", "measures": "distance"}, {0: 65535}, FAULT),
        (MM | {"type": "uint16", "invalid": []}, {0: 65535}, 65.535),
        (MM | {"type": "uint16", "invalid": [1]}, {0: 65535}, FAULT),
        (MM | {"type": "int16"}, {0: 32767}, FAULT),
        (MM | {"type": "int16"}, {0: 0x8000}, FAULT),
        (MM | {"type": "int16"}, {0: 22222}, FAULT),
        (MM | {"type": "uint32"}, words_of(0, "I", 2**32 - 1), FAULT),
        (MM, words_of(0, "f", -9999), FAULT),
        (MM | {"invalid": [-999.9]}, words_of(0, "f", -999.9), FAULT),
        (HYDRORANGER, {1009: 32767}, FAULT),
        (HYDRORANGER, {1009: 0x8000}, FAULT),
        (HYDRORANGER | {"measures": "distance"}, {1009: 0}, Flag.LOST_ECHO),
        ({"driver": "qdy30a"}, {2: 2, 3: 0, 4: 0x8000}, FAULT),
        ({"driver": "qdy30a", "unit": "cm"}, {2: 2, 3: 0, 4: 400}, MISMATCH),
        ({"driver": "mag-6000"}, words_of(3002, "f", -9999) | {602: 24, 3200: 0}, FAULT),
        (MM | {"type": "int16", "span": 4}, {0: 0x8010}, FAULT),
        (MM | {"type": "int16", "span": 4}, {0: 8889}, FAULT),
        (MM | {"type": "int16", "span": 4}, {0: 4500}, 4.5),
        (MM | {"type": "int16", "span": 4}, words_of(0, "h", -20), -0.02),
        # Types
        (MM, {0: 412, 1: 215}, MISMATCH),
        (MM, words_of(0, "i", 2400), MISMATCH),
        (MM | {"type": "float64"}, words_of(0, "q", 2400), MISMATCH),
        (MM, words_of(0, "f", 3.4e38), MISMATCH),
        ({"register": 0}, words_of(0, "f", 2**-23), 0),
        (CAMPBELL, {2: 412, 3: 0}, MISMATCH),
        (CAMPBELL | {"type": "int32", "unit": "mm"}, {2: 412, 3: 0}, 0.412),
        (CAMPBELL, words_of(2, "f", 0.5), MISMATCH),
        (CAMPBELL | {"byte_order": "ABCD"}, words_of(2, "f", 0.5), 0.5),
        (CAMPBELL | {"type": "int16", "unit": "mm"}, {1: 412}, 0.412),
        (CAMPBELL | {"byte_order": "ABCD", "invalid": [7999]}, words_of(2, "f", 7999), FAULT),
    ],
)
def test_what_registers_give(keys, words, expected):
    (reading,) = readings_of(Words(words), keys)
    assert_gives(reading, expected)


@pytest.mark.parametrize(
    "table",
    [
        "decimals_register = { register = 1 }",
        'status = [{ register = 1, one_of = [2], flag = "lost-echo", text = "no echo" }]',
    ],
)
def test_a_profiles_whole_number_that_is_left_a_float(tmp_path, table):
    profile = tmp_path / "own.toml"
    profile.write_text(f'format = 1\nvalue = {{ register = 0, type = "int16" }}\n{table}')
    keys = {"driver": "modbus-profile", "profile": profile}
    assert_gives(*readings_of(Words({0: 150, 1: 2, 2: 0}), keys), MISMATCH)


@pytest.mark.parametrize(("code", "expected"), [(2, 1.0), (4, FAULT), (6, FAULT)])
def test_a_status_may_be_lacking_but_not_withheld(code, expected):
    class Withholding(Words):
        def answer(self, request):
            is_status = request[1:3] == b"\x02\x0c"
            return bytes([0x83, code]) if is_status else super().answer(request)

    probe = Withholding(words_of(2, "f", 0.0981))
    assert_gives(*readings_of(probe, {"driver": "keller-30"}), expected)


@pytest.mark.parametrize(
    ("register", "ending"),
    [
        (40001, 'write register = 0 and function = "holding"'),
        (30011, 'write register = 10 and function = "input"'),
        (5000, "check `register` and `function`"),
    ],
)
def test_a_refused_register_that_is_a_manuals_number_is_translated(register, ending):
    (reading,) = readings_of(Words({0: 1}), {"register": register})
    assert reading.detail.endswith(ending)


def test_a_captured_fmr20_as_it_starts_and_when_it_is_ready():
    # From the notes of Open-SDI12-Blue's driver 0390, by JoEmbedded.
    starting = bytes.fromhex("c80320" + "00" * 12 + "41a00000 40400000" + "00" * 12 + "f7a1")
    ready = bytes.fromhex("c80320 414c69fc 400e5816 41395684 41800000" + "00" * 16 + "b552")
    replies = {bytes.fromhex("c8 03 1388 0010 d131"): iter([starting, ready])}
    sensors = {"a": {"driver": "fmr20", "address": 200}}
    with (
        serial_end(lambda request: [next(replies[request])]) as device,
        open_bus("modbus-rtu", sensors, device=device, merge_reads=False, timeout=5) as bus,
    ):
        assert_gives(read_all(bus, "a")["a"], Flag.LOST_ECHO)
        assert_gives(read_all(bus, "a")["a"], 2.224126)


@pytest.mark.parametrize("keys", [{"register": 1}, {"register": 0, "byte_order": "CDAB"}])
def test_a_misread_float_does_not_pass_whenever_it_happens_to_look_right(keys):
    noise = random.Random(1)
    levels = [2.4, *(noise.gauss(2.4, 0.001) for _ in range(300))]
    changes = [words_of(0, "fi", level, round(1000 * level)) for level in levels]
    assert {reading.flags for reading in readings_of(Words({}), keys, changes)} == {MISMATCH}


def test_one_senseless_float_costs_one_reading():
    changes = [
        words_of(0, "f", value) for value in (1.25, struct.unpack(">f", b"\0\0\0\1")[0], 1.25)
    ]
    flags = [reading.flags for reading in readings_of(Words({}), {"register": 0}, changes)]
    assert flags == [0, MISMATCH, 0]


def test_files_follow_the_same_rule_for_what_is_far_outside_the_span():
    metres, flags = recorded_metres(Sensor(span=4), np.array([-9.991, 4.5, 8.889, np.nan]), "m")
    np.testing.assert_equal(metres, [np.nan, 4.5, np.nan, np.nan])
    assert flags.tolist() == [FAULT, 0, FAULT, 0]


LOOP = {"span": 4, "channel": 1}


@pytest.mark.parametrize(
    ("model", "keys", "faults"),
    [
        (modbus_models.VegapulsC, {"driver": "vegapuls-c"}, "starting"),
        (modbus_models.Fmr20, {"driver": "fmr20"}, "starting"),
        (modbus_models.Keller30, {"driver": "keller-30"}, "starting"),
        (modbus_models.LevelTroll, TROLL, "wrong-mode"),
        (modbus_models.CampbellLogger, CAMPBELL, "marker"),
        (modbus_models.WaveshareAi8, WAVESHARE | {"channel": 2}, "starting over-range"),
        (modbus_models.Adam4117, LOOP | {"driver": "adam-4117"}, "starting over-range"),
        (modbus_models.MoxaE1240, MOXA | LOOP, "starting over-range"),
    ],
)
def test_the_simulated_modbus_devices_faults_give_no_level(model, keys, faults):
    device = model(lambda: 1.5)
    assert_gives(*readings_of(device, keys), 1.5)
    for device.fault in map(Fault, faults.split()):
        (reading,) = readings_of(device, keys)
        assert math.isnan(reading.value)


@pytest.mark.parametrize(
    ("model", "keys", "fault", "expected"),
    [
        (sdi12.PlainSensor, {"value": 4, "unit": "mm"}, Fault.MARKER, FAULT),
        (sdi12.PlainSensor, {"value": 4, "invalid": [99]}, Fault.MARKER, FAULT),
        (sdi12.PlainSensor, {"value": 3, "measures": "distance"}, None, Flag.LOST_ECHO),
        (sdi12.PlainSensor, {"value": 4}, Fault.LONG_VALUES, 1.5),
        (sdi12.PlainSensor, {"value": 4}, Fault.DOUBLE, 1.5),
        (sdi12.PlainSensor, {"value": 4}, Fault.NOISE, 1.5),
        (sdi12.PlainSensor, {"value": 4, "command": "C"}, Fault.PARITY, Flag.BAD_REPLY),
        (sdi12.OttPls500, {"driver": "ott-pls"}, Fault.WRONG_MODE, MISMATCH),
        (sdi12.OttRls, {"driver": "ott-rls"}, Fault.STARTING, Flag.SENSOR_UNDER_RANGE),
        (sdi12.OttRls, {"driver": "ott-rls"}, Fault.MARKER, FAULT),
    ],
)
def test_what_sdi12_sensors_give(tmp_path, model, keys, fault, expected):
    sensor = model(lambda: 1.5, seconds=0)
    sensor.fault = fault
    sensors = {"a": {"driver": "sdi12", **keys}}
    with (
        PtyWire({"0": sensor}, tmp_path / "line", sdi12.sdi12_framing("tekbox")) as wire,
        open_bus("sdi12", sensors, device=wire.path, adapter="tekbox", timeout=5) as bus,
    ):
        assert_gives(read_all(bus, "a")["a"], expected)


@pytest.mark.parametrize(
    ("name", "sample_type", "scale", "count", "expected"),
    [
        ("ads1015", "", 1.0, 2047, MISMATCH),
        ("ads1015", "", 1.0, 1000, MISMATCH),
        ("ads1015", "", 2.0, 900, 2),
        ("ads1015", "", 2.0, 2047, FAULT),
        # An ADS1115, under the name that the kernel gives it.
        ("ads1015", "", 0.125, 14400, 2),
        ("other", "le:u12/16>>0", 0.5, 3600, MISMATCH),
        ("other", "", 0.5, 3600, 2),
        ("other", "", 0.5, 4095, OVER),
    ],
)
def test_a_converters_range(tmp_path, name, sample_type, scale, count, expected):
    (tmp_path / "scan_elements").mkdir()
    for file, text in {
        "name": name,
        "scan_elements/in_voltage0_type": sample_type,
        "in_voltage0_scale": scale,
        "in_voltage0_raw": count,
    }.items():
        (tmp_path / file).write_text(f"{text}\n")
    assert_gives(IioSensor(device=tmp_path, shunt=150, span=4).open().read(), expected)


def test_a_profiles_code_that_is_no_number_is_refused_with_its_fix(tmp_path):
    path = tmp_path / "own.toml"
    path.write_text(
        "format = 1\nvalue = { register = 0 }\n"
        'unit_register = { register = 2, codes = { mm = { unit = "mm" } } }'
    )
    with pytest.raises(InputError, match=r"own.toml:3: unit_register.codes: .* as 7 or 0x07"):
        read_profile(path)
