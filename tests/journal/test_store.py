import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from edge.alerts.types import Alert, AlertKind, AlertState
from edge.errors import InputError
from edge.events import Event, Kind
from edge.journal.recovery import salvage
from edge.journal.schema import Entry
from edge.journal.store import DamagedJournalError, Journal

DAY = 86_400
T = 1_780_000_000


def reading(key, time):
    return Entry("sensor", str(key), Event(time, Kind.CGM, 100, arrived=time))


def test_a_version_1_journal_opens(tmp_path):
    """Never edit the fixture: it stands for the journals on people's hubs."""
    with closing(sqlite3.connect(tmp_path / "j")) as db:
        db.executescript((Path(__file__).parent / "version-1.sql").read_text())
    with Journal(tmp_path / "j") as journal:
        assert list(journal.entries()) == [
            Entry("ble_cgm C0:12:34:56:78:9A", "7", Event(T, Kind.CGM, 64.5, None, T + 1.25, 7200)),
            Entry("nightscout_api", "a:carbs", Event(T - 600, Kind.CARBS, 30, 180, T + 10, 7200, T + 20), True),
            Entry("nightscout_api", "a:carbs", Event(T - 600, Kind.CARBS, 20, 180, T + 20, 7200), True),
            Entry("user", "b", Event(T + 60, Kind.SNOOZE, 2, 30, T + 60, 7200)),
        ]
        assert list(journal.alerts()) == [
            (Alert(T + 1.25, AlertKind.LOW, AlertState.RAISED, "Low: 64 mg/dL", 64.5), 7200),
            (Alert(T + 60, AlertKind.LOW, AlertState.SNOOZED, "Snoozed", snoozed_until=T + 1860), 7200),
        ]
        assert journal.notes() == {("ble_cgm C0:12:34:56:78:9A", "last"): "7"}
        journal.add([reading(8, T + 300)])
        assert journal.last_time() == T + 300


def test_writing_a_batch_again_doubles_nothing(tmp_path):
    with Journal(tmp_path / "j") as journal:
        for _ in range(2):
            journal.add([reading(1, T)])
        assert list(journal.entries()) == [reading(1, T)]


def test_a_failed_transaction_leaves_nothing(tmp_path):
    with Journal(tmp_path / "j") as journal:
        with pytest.raises(KeyError), journal.transaction():
            journal.add([reading(1, T)])
            raise KeyError
        assert list(journal.entries()) == []


def test_retention_counts_days_with_data_so_a_leap_of_the_clock_cannot_empty_it(tmp_path):
    with Journal(tmp_path / "j") as journal, journal.transaction():
        journal.add(reading(day, T + day * DAY) for day in [*range(20), 50_000])
        journal.add_alerts([Alert(T + day * DAY, AlertKind.LOW, AlertState.RAISED, "") for day in (5, 6)], 0)
        journal.prune(14)
        assert [int(entry.key) for entry in journal.entries()] == [*range(6, 20), 50_000]
        assert [alert.time for alert, _ in journal.alerts()] == [T + 6 * DAY]


def test_another_programs_database_is_refused(tmp_path):
    with closing(sqlite3.connect(tmp_path / "j")) as db:
        db.execute("CREATE TABLE events (x)")
    with pytest.raises(InputError, match="not a glucose-edge journal"):
        Journal(tmp_path / "j")


def test_events_on_both_sides_of_a_damaged_page_are_salvaged(tmp_path):
    path = tmp_path / "j"
    with Journal(path) as journal, journal.transaction():
        journal.add(reading(f"key{number}", T + number) for number in range(2000))
    data = bytearray(path.read_bytes())
    page = data.index(b"key1000" + ((T + 1000) * 1000).to_bytes(6) + b"cgm") // 4096 * 4096
    data[page : page + 4096] = bytes(4096)
    path.write_bytes(data)
    with Journal(path, read_only=True) as journal, pytest.raises((DamagedJournalError, sqlite3.DatabaseError)):
        journal.verify()
    keys = {entry.key for entry in salvage(path)}
    assert keys >= {"key0", "key1999"}
    assert 1850 < len(keys) < 2000
