import math
import struct
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from firmware_bridge.ble.codecs import cgm, meter, pump, pump_history
from firmware_bridge.ble.codecs.fields import BadCrc, BadLength, DecodeError, Reader
from firmware_bridge.crc import mcrf4xx
from tests.emulators.ble.peripheral import e2e_crc, sfloat
from tests.fuzz import fuzz_ble_codecs, fuzz_ble_histories


def record(glucose_mgdl, offset_min, octets=(None, None, None)):
    flags = sum(flag for flag, octet in zip((0x80, 0x40, 0x20), octets, strict=True) if octet is not None)
    body = bytes([flags]) + sfloat(glucose_mgdl) + struct.pack("<H", offset_min)
    body += bytes(octet for octet in octets if octet is not None)
    body = bytes([len(body) + 3]) + body
    return body + e2e_crc(body)


readings = st.tuples(st.integers(1, 600), st.integers(0, 0xFFFF), st.tuples(*[st.none() | st.integers(0, 255)] * 3))


def test_every_sfloat_is_the_nearest_float_to_its_decimal():
    for exponent in range(-8, 8):
        for mantissa in range(-2048, 2048):
            value = Reader(struct.pack("<H", (exponent & 15) << 12 | mantissa & 0xFFF)).sfloat()
            if exponent == 0 and abs(mantissa) >= 2046:
                assert not math.isfinite(value)
            else:
                assert value == float(Decimal(mantissa).scaleb(exponent))


@given(st.lists(readings, max_size=6))
def test_records_in_one_notification_all_come_back(sent):
    expected = [
        cgm.Measurement(glucose, offset, int.from_bytes(bytes(octet or 0 for octet in octets), "little"))
        for glucose, offset, octets in sent
    ]
    assert cgm.decode_measurements(b"".join(record(*each) for each in sent), mcrf4xx) == expected


@given(readings)
def test_no_flipped_bit_gives_a_reading(sent):
    good = int.from_bytes(record(*sent), "little")
    for bit in range(8 * len(record(*sent))):
        decoded = cgm.decode_measurements((good ^ 1 << bit).to_bytes(len(record(*sent)), "little"), mcrf4xx)
        assert decoded and all(isinstance(each, DecodeError) for each in decoded)


def test_a_damaged_record_spares_its_neighbours():
    first, second, third = cgm.decode_measurements(record(100, 1) + record(101, 2)[:-1] + b"?" + record(50, 3), mcrf4xx)
    assert (first.glucose_mgdl, type(second), third.glucose_mgdl) == (100, BadCrc, 50)


def test_a_record_must_have_the_crc_that_was_announced():
    assert isinstance(cgm.decode_measurements(bytes.fromhex("06000c100600"), mcrf4xx)[0], BadLength)


def test_a_meter_that_sends_moles():
    data = b"\x06\x01\x00" + bytes(7) + sfloat(0.0055) + b"\x11"
    assert meter.decode_measurement(data).glucose_mgdl == 99.1


@pytest.mark.parametrize("amount", [0.045, 45])
def test_carbs_in_kilograms_or_grams(amount):
    assert meter.decode_context(b"\x01\x05\x00\x02" + sfloat(amount)).carbs_g == 45


def test_the_pumps_counter_skips_zero():
    assert [pump.protect(b"", number)[0] for number in (0, 254, 255)] == [1, 255, 1]


def test_history_with_or_without_a_counter_before_its_crc():
    event = bytes.fromhex("690001000000640002003319f000000000")
    for sent in (event, event + b"\x07"):
        assert pump_history.decode_history(sent + e2e_crc(sent), True).body.fast_u == 2.5


def test_a_temporary_rate_is_absolute_or_a_factor_but_never_a_percentage():
    def active(kind, value):
        reply = b"\x6a\x03\x01\x01" + sfloat(1.2) + bytes([kind]) + sfloat(value) + struct.pack("<HH", 30, 20)
        return pump.decode_active_basal(reply, False)

    assert active(0x33, 0) == pump.ActiveBasal(1.2, 0, 20)
    assert active(0x3C, 0.5) == pump.ActiveBasal(1.2, 0.6, 20)
    with pytest.raises(DecodeError):
        active(0x3C, 90)


@pytest.mark.parametrize("target", [fuzz_ble_codecs, fuzz_ble_histories])
@settings(max_examples=200)
@given(data=st.binary(max_size=24) | st.binary(min_size=60, max_size=300))
def test_the_fuzz_targets_hold_for_any_bytes(target, data):
    target.test_one_input(data)
