"""The 16-bit CRCs that devices use. Each is sent low byte first, with no final XOR."""

from binascii import crc_hqx
from collections.abc import Callable

Crc = Callable[[bytes], int]

_MIRRORED = bytes(int(f"{byte:08b}"[::-1], 2) for byte in range(256))


def xmodem(data: bytes) -> int:
    """Dexcom receivers."""
    return crc_hqx(data, 0)


def ccitt_false(data: bytes) -> int:
    """What some vendors send in place of the Bluetooth E2E-CRC."""
    return crc_hqx(data, 0xFFFF)


def mcrf4xx(data: bytes) -> int:
    """The Bluetooth E2E-CRC, which is CCITT-FALSE with the bits of its input and output mirrored."""
    crc = ccitt_false(data.translate(_MIRRORED))
    return _MIRRORED[crc & 0xFF] << 8 | _MIRRORED[crc >> 8]


def with_crc(data: bytes, crc: Crc) -> bytes:
    return data + crc(data).to_bytes(2, "little")


def ends_in_crc(data: bytes, crc: Crc) -> bool:
    """Whether the last two bytes are the CRC of those before them."""
    return len(data) >= 2 and with_crc(data[:-2], crc) == data
