import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware_bridge.serial_link import bridge_codec, dexcom_codec
from firmware_bridge.serial_link.framing import FrameScanner

PROTOCOLS = {
    "bridge": (bridge_codec.FRAMING, lambda body: bytes(bridge_codec.Frame(2, 7, 9, body))),
    "dexcom": (dexcom_codec.FRAMING, lambda body: bytes(dexcom_codec.Frame(1, body))),
}


@pytest.mark.parametrize("protocol", PROTOCOLS)
@given(st.lists(st.tuples(st.binary(max_size=20), st.integers(0, 30), st.binary(max_size=22))), st.integers(1, 50))
def test_every_frame_is_found_behind_noise_and_half_frames_however_it_is_cut(protocol, parts, piece):
    framing, frame_of = PROTOCOLS[protocol]
    half = frame_of(b"\xaa" * 200)
    stream = b"".join(noise + half[:cut] + frame_of(body) for noise, cut, body in parts)
    scanner = FrameScanner(framing)
    found = [frame for start in range(0, len(stream), piece) for frame in scanner.feed(stream[start : start + piece])]
    assert found == [frame_of(body) for *_, body in parts]


@pytest.mark.parametrize(("protocol", "bait"), [("bridge", b"GE\x01\x02\xff"), ("dexcom", b"\x01\x36\x06")])
def test_endless_false_headers_are_not_hoarded(protocol, bait):
    scanner = FrameScanner(PROTOCOLS[protocol][0])
    for _ in range(20):
        assert scanner.feed(bait * 200) == []
        assert len(scanner._held) < 1590
