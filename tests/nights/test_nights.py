"""The whole hub keeps its promises through a few seeded nights. `make soak` runs many more."""

import json
from dataclasses import asdict

import pytest

from edge.alerts.board import AlertBoard
from tests.nights.facts import Settings
from tests.nights.machine import BrokenPromiseError, Sensor, play, run_batch
from tests.nights.soak import shortened


@pytest.mark.parametrize("seed", range(2))
def test_nights(seed):
    run_batch(seed)


def test_a_hub_that_never_ends_a_snooze_is_caught_and_its_night_is_shortened(monkeypatch):
    snooze = AlertBoard.snooze
    monkeypatch.setattr(AlertBoard, "snooze", lambda board, kind, now, minutes: snooze(board, kind, now + 9e3, minutes))
    dusk = ["dusk", {"settings": asdict(Settings()), "sensors": [asdict(Sensor("wired", True, 5, 1, 0, 45))]}]
    snoozed = ["snooze", {"alert": None, "minutes": 5, "then": 0}]
    script = [
        dusk,
        ["time_passes", {"minutes": 5}],
        ["finger_stick", {"value": 45, "ago": 0, "by_phone": True, "then": 0}],
        snoozed,
    ]
    with pytest.raises(BrokenPromiseError, match="urgent_low has not sounded again") as caught:
        play(json.loads(json.dumps(script)))
    assert len(shortened(caught.value).script) == 3
