"""The [phone] table of the configuration; docs/phone.md describes each key."""

from dataclasses import dataclass

from edge.daemon.config_table import Table


@dataclass(frozen=True, slots=True)
class PhoneConfig:
    adapter: str | None
    gadgetbridge: bool
    answer_within_s: float


def read_phone(table: Table) -> PhoneConfig:
    table.allow_only("adapter", "gadgetbridge", "answer_within_seconds")
    return PhoneConfig(
        adapter=table.text("adapter") if "adapter" in table else None,
        gadgetbridge=table.flag("gadgetbridge", False),
        answer_within_s=table.number("answer_within_seconds", 0, 600, 60),
    )
