import asyncio

import pytest

from edge.daemon import sources
from firmware_bridge.source import SourceError
from tests.daemon.rig import IdleSource, until


@pytest.fixture
def waits(monkeypatch):
    """The backoffs that were asked for; they pass at once."""
    asked = []

    async def pause(seconds):
        asked.append(seconds)
        await asyncio.sleep(0.001)

    monkeypatch.setattr(sources, "sleep", pause)
    return asked


def failing(error, times=10**9):
    class Failing(IdleSource):
        attempts = 0

        async def run(self, sink):
            self.attempts += 1
            if self.attempts <= times:
                raise error
            await super().run(sink)

    return Failing


async def test_backoff_doubles_to_a_limit_and_a_device_that_is_away_is_logged_once(rig, waits, caplog):
    await rig.start(sensor=failing(SourceError("out of range")))
    await until(lambda: len(waits) > 9)
    for wait_s, most_s in zip(waits, [0.5, 1, 2, 4, 8, 16, 30, 30, 30], strict=False):
        assert 0.8 * most_s <= wait_s <= most_s
    assert caplog.text.count("out of range") == 1
    assert not rig.active()


@pytest.mark.parametrize("error", [KeyError("the secret"), asyncio.CancelledError()])
async def test_a_source_that_crashes_is_run_again(rig, waits, error, caplog):
    await rig.start(sensor=failing(error, times=3))
    await until(lambda: rig.sensor.connected)
    assert len(waits) == 3
    assert "the secret" not in caplog.text


async def test_a_source_that_keeps_crashing_is_a_hub_fault_until_it_works(rig, waits):
    await rig.start(sensor=failing(KeyError(), times=9))
    await until(lambda: rig.sensor.connected)
    assert [(alert.kind, alert.state) for alert in rig.alerts] == [("hub_fault", "raised"), ("hub_fault", "cleared")]


async def test_a_source_whose_library_is_missing_stops_no_other(rig):
    def missing():
        raise ModuleNotFoundError("No module named 'bleak'")

    await rig.start(sensor=missing)
    await rig.read(60, 59, by=rig.phone)
    assert rig.active() >= {"low", "hub_fault"}


async def test_a_snoozed_fault_stays_snoozed_over_a_restart_but_a_new_one_rings(rig):
    def missing():
        raise ImportError

    await rig.start(sensor=missing)
    await until(rig.active)
    await rig.hub.snooze(minutes=60)
    await rig.stop()
    rig.alerts.clear()
    await rig.start(sensor=missing)
    await until(rig.active)
    assert not rig.sounded("hub_fault")
    rig.hub.faults.report("other", "Something else")
    assert len(rig.sounded("hub_fault")) == 1


async def test_what_a_source_remembers_is_its_own_and_survives_a_restart(rig):
    await rig.start()
    await rig.sensor.remember("last", "41")
    await rig.stop()
    await rig.start()
    assert (rig.sensor.recall("last"), rig.phone.recall("last")) == ("41", None)
