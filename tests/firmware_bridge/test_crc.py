import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware_bridge.crc import ccitt_false, ends_in_crc, mcrf4xx, with_crc, xmodem


@pytest.mark.parametrize(("crc", "check"), [(mcrf4xx, 0x6F91), (xmodem, 0x31C3), (ccitt_false, 0x29B1)])
def test_published_check_values(crc, check):
    assert crc(b"123456789") == check


def test_bluetooth_example_is_sent_low_byte_first():
    assert with_crc(bytes.fromhex("3e010203040506070809"), mcrf4xx)[-2:] == b"\x01\x2f"


@given(st.binary(max_size=40), st.sampled_from([mcrf4xx, xmodem, ccitt_false]), st.data())
def test_any_flipped_bit_is_noticed(body, crc, data):
    message = bytearray(with_crc(body, crc))
    assert ends_in_crc(bytes(message), crc)
    bit = data.draw(st.integers(0, len(message) * 8 - 1))
    message[bit // 8] ^= 1 << bit % 8
    assert not ends_in_crc(bytes(message), crc)
