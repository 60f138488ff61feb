"""How a time is written, so that output can follow the input."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, tzinfo

EPOCH = datetime(1970, 1, 1)
EPOCH_UTC = EPOCH.replace(tzinfo=UTC)

# A spelling is a small integer, as one is kept for every row: the least number of decimals of a second,
# plus these flags. Zero is 2024-03-01T08:00:00.
DECIMALS = 0x0F
SPACE = 0x10
NO_SECONDS = 0x20
ZULU = 0x40
OFFSET = 0x80
OFFSET_NO_COLON = 0x100
OFFSET_HOURS_ONLY = 0x200
ZONED = ZULU | OFFSET
# A wall-clock time whose offset came from the device's own counter, and not from the zone.
OWN_OFFSET = 0x400


def spell(time: float, offset_s: int, spelling: int) -> str:
    """ISO 8601, with seconds and decimals added wherever leaving them out would change the time."""
    whole, decimals = int(time // 1), ""
    least_decimals = spelling & DECIMALS
    if least_decimals or whole != time:
        for count in (least_decimals, 3, 6, 9):
            if count >= least_decimals and float(rounded := f"{time:.{count}f}") == time:
                break
        whole, fraction = divmod(int(rounded.replace(".", "")), 10**count)
        decimals = f".{fraction:0{count}}"
    text = (EPOCH + timedelta(0, whole + offset_s)).isoformat(" " if spelling & SPACE else "T")
    if spelling & NO_SECONDS and not decimals and text.endswith(":00"):
        text = text[:-3]
    return text + decimals + _suffix(offset_s, spelling) if spelling & ZONED else text + decimals


def _suffix(offset_s: int, spelling: int) -> str:
    if spelling & ZULU:
        return "Z"
    hours, rest = divmod(abs(offset_s), 3600)
    parts = [hours, *divmod(rest, 60)]
    count = 3 if parts[2] else 1 if spelling & OFFSET_HOURS_ONLY and not rest else 2
    colon = "" if spelling & OFFSET_NO_COLON else ":"
    return ("-" if offset_s < 0 else "+") + colon.join(f"{part:02}" for part in parts[:count])


def offset_at(time: float, zone: tzinfo) -> int:
    return int(((EPOCH_UTC + timedelta(0, time)).astimezone(zone).utcoffset() or timedelta()).total_seconds())


@dataclass(frozen=True)
class TimeWriter:
    """Writes a time as the last row up to that time was written, so later rows never change it."""

    changed_at: Sequence[float]
    spellings: Sequence[int]
    offsets_s: Sequence[int]
    zone: tzinfo | None

    def __call__(self, time: float) -> str:
        index = max(bisect_right(self.changed_at, time) - 1, 0)
        spelling = self.spellings[index]
        if self.zone is not None and not spelling & (ZONED | OWN_OFFSET):
            return spell(time, offset_at(time, self.zone), spelling)
        return spell(time, self.offsets_s[index], spelling)
