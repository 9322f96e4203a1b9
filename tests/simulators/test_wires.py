"""The simulator's Modbus server, read by an independent client (pymodbus)."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymodbus import ModbusException
from pymodbus.client import ModbusSerialClient, ModbusTcpClient

from stillwell_sim import Fault, LevelTransmitter, PtyWire, PumpController, TcpWire, WetWell
from stillwell_sim.modbus import rtu_framing, tcp_framing

ONE_AND_A_QUARTER = [0x3FA0, 0x0000]
READ_TWO_REGISTERS = bytes.fromhex("01 03 0000 0002 c40b")


@pytest.fixture
def devices():
    return {1: LevelTransmitter(lambda: 1.25), 2: PumpController(WetWell(level=1.3).truth)}


@pytest.fixture(params=["tcp", "rtu"])
def client(request, devices, tmp_path):
    if request.param == "tcp":
        with TcpWire(devices) as wire, ModbusTcpClient(wire.host, port=wire.port) as client:
            yield client
    else:
        with PtyWire(devices, tmp_path / "rtu") as wire, ModbusSerialClient(str(wire.path)) as rtu:
            yield rtu


def test_all_four_tables_on_two_units(client):
    assert client.read_holding_registers(0, count=4).registers == [*ONE_AND_A_QUARTER, 0, 1250]
    assert client.read_input_registers(3).registers == [1250]
    assert client.read_coils(0, count=2, device_id=2).bits[:2] == [True, False]
    assert client.read_discrete_inputs(1, device_id=2).bits[0] is False
    assert client.read_holding_registers(0, count=6, device_id=2).registers == [1, 0, 1, 0, 0, 0]


def test_exceptions(client):
    assert client.write_register(0, 1).exception_code == 1
    assert client.write_registers(0, [1, 2]).exception_code == 1
    assert client.read_holding_registers(3, count=2).exception_code == 2
    assert client.read_coils(0).exception_code == 2


def test_a_count_out_of_range_is_an_illegal_value(devices):
    assert devices[1].answer(bytes.fromhex("03 0000 007e")) == b"\x83\x03"


def test_a_silent_device_spares_its_neighbour_and_comes_back(devices):
    with TcpWire(devices) as wire, ModbusTcpClient(wire.host, port=wire.port) as patient:
        devices[1].fault = Fault.SILENCE
        with ModbusTcpClient(wire.host, port=wire.port, timeout=0.1, retries=0) as hasty:
            for unit in (1, 99):
                with pytest.raises(ModbusException):
                    hasty.read_holding_registers(0, device_id=unit)
        assert patient.read_coils(0, device_id=2).bits[0]
        devices[1].fault = None
        assert patient.read_holding_registers(0, count=2).registers == ONE_AND_A_QUARTER


def test_wires_come_back_at_the_same_place(devices, tmp_path):
    tcp = TcpWire(devices)
    pty = PtyWire(devices, tmp_path / "rtu")
    pty.path.symlink_to(tmp_path / "left-by-a-crash")
    ports = set()
    for _ in range(2):
        with tcp, pty:
            ports.add(tcp.port)
            for client in (
                ModbusTcpClient(tcp.host, port=tcp.port),
                ModbusSerialClient(str(pty.path)),
            ):
                with client:
                    assert client.read_input_registers(3).registers == [1250]
        assert not pty.path.is_symlink()
    assert len(ports) == 1


@given(noise=st.binary(max_size=20), cut=st.integers(0, 7))
def test_rtu_finds_a_split_request_after_noise(noise, cut):
    devices = {1: LevelTransmitter(lambda: 1.25)}
    received = bytearray(noise + READ_TWO_REGISTERS[:cut])
    assert rtu_framing(received, devices) == []
    received += READ_TWO_REGISTERS[cut:]
    [reply] = rtu_framing(received, devices)
    assert reply[:-2] == bytes.fromhex("01 03 04 3fa00000")


def test_rtu_ignores_a_bad_crc(devices):
    assert rtu_framing(bytearray(READ_TWO_REGISTERS[:-1] + b"\0"), devices) == []


def test_tcp_answers_requests_however_they_are_split(devices):
    received = bytearray()
    replies = []
    for byte in bytes.fromhex("1234 0000 0006 01 04 0003 0001") * 2:
        received.append(byte)
        replies += tcp_framing(received, devices)
    assert replies == [bytes.fromhex("1234 0000 0005 01 04 02 04e2")] * 2
