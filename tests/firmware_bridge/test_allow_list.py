import ast
import re
import struct
from contextlib import suppress
from pathlib import Path

import pytest

import firmware_bridge
from firmware_bridge.allow_list import Target, WriteRefused, permit
from firmware_bridge.crc import mcrf4xx, with_crc, xmodem


def uuid(short):
    return f"0000{short:04x}-0000-1000-8000-00805f9b34fb"


def receiver_frame(command, payload=b""):
    return with_crc(struct.pack("<BHB", 1, 6 + len(payload), command) + payload, xmodem)


def passes(target, *messages):
    for message in messages:
        with suppress(WriteRefused):
            return permit(target, message) == message
    return False


def every_length(opcode):
    plain = [opcode + bytes(length) for length in range(12)]
    return plain + [with_crc(message + b"\x01", mcrf4xx) for message in plain]


@pytest.mark.parametrize(
    ("target", "message"),
    [
        pytest.param(uuid(0x2B25), bytes.fromhex("4b0f003319f000000000"), id="pump: bolus"),
        pytest.param(uuid(0x2B25), bytes.fromhex("5a0f33"), id="pump: stop"),
        pytest.param(uuid(0x2B27), bytes.fromhex("3c330f"), id="pump: delete history"),
        pytest.param(uuid(0x2A52), bytes.fromhex("0201"), id="sensor or meter: delete records"),
        pytest.param(uuid(0x2AAC), with_crc(b"\x1b", mcrf4xx), id="sensor: stop"),
        pytest.param(uuid(0x2AAC), bytes.fromhex("04640000001100000000"), id="sensor: calibrate"),
        pytest.param(uuid(0x2AAA), bytes.fromhex("ea07020412362c00ff"), id="sensor: set the clock"),
        pytest.param(Target.DEXCOM_RECEIVER, receiver_frame(45), id="receiver: erase"),
        pytest.param(Target.DEXCOM_RECEIVER, receiver_frame(46), id="receiver: shut down"),
        pytest.param(Target.DEXCOM_RECEIVER, receiver_frame(10) + receiver_frame(45), id="receiver: erase after ping"),
        pytest.param(Target.DEXCOM_RECEIVER, receiver_frame(10, receiver_frame(45)), id="receiver: erase inside ping"),
        pytest.param(Target.DEXCOM_RECEIVER, receiver_frame(10)[:4], id="receiver: half a frame"),
        pytest.param(Target.BRIDGE, b"GE\x01\x02\x1a" + bytes(21), id="bridge: anything but a reply"),
        pytest.param(Target.RECORD_ACCESS, b"", id="nothing"),
    ],
)
def test_a_command_that_changes_a_device_is_refused(target, message):
    with pytest.raises(WriteRefused):
        permit(target, message)


def test_exactly_the_reading_opcodes_pass():
    def opcodes(target, width, count):
        return {code for code in range(count) if passes(target, *every_length(code.to_bytes(width, "little")))}

    assert opcodes(uuid(0x2A52), 1, 256) == {1, 3, 4}
    assert opcodes(uuid(0x2B27), 1, 256) == {0x33, 0x55, 0x5A}
    assert opcodes(uuid(0x2B24), 2, 0x1000) == {0x030C, 0x0365, 0x0395, 0x03C0, 0x03F3}
    for forbidden in (0x2B25, 0x2AAC, 0x2AAA):
        assert opcodes(uuid(forbidden), 1, 256) == set()
    commands = {
        command
        for command in range(256)
        if passes(Target.DEXCOM_RECEIVER, *(receiver_frame(command, bytes(length)) for length in range(8)))
    }
    assert commands == {10, 11, 15, 16, 17, 25, 29, 33, 34, 37, 48}


SENDING_CALLS = {"write", "writev", "writelines", "write_gatt_char", "write_gatt_descriptor", "send", "sendall"}
ANSWER_TO_BLUEZ = "self._bus.send"


def unchecked_writes(code):
    """Lines that use a sending function other than by calling it on the result of `permit`."""
    nodes = list(ast.walk(ast.parse(code)))
    checked = {
        node.func
        for node in nodes
        if isinstance(node, ast.Call)
        and any(isinstance(arg, ast.Call) and ast.unparse(arg.func).split(".")[-1] == "permit" for arg in node.args)
    }
    return [
        node.lineno
        for node in nodes
        if (getattr(node, "attr", None) or getattr(node, "id", None)) in SENDING_CALLS
        and node not in checked
        and ast.unparse(node) != ANSWER_TO_BLUEZ
    ]


def test_the_search_for_unchecked_writes_finds_them():
    assert unchecked_writes("port.write(frame)\nrun(port.write, frame)\nport.write(permit(target, frame))") == [1, 2]


def test_no_source_writes_round_the_list():
    package = Path(firmware_bridge.__file__).parent
    files = [path for folder in ("ble", "serial_link") for path in (package / folder).rglob("*.py")]
    found = {path.name: unchecked_writes(path.read_text()) for path in files}
    assert {name: lines for name, lines in found.items() if lines} == {}
    # Nor round bleak, by BlueZ's own methods.
    assert [path.name for path in files if re.search("WriteValue|AcquireWrite", path.read_text())] == []
