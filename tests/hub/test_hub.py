import asyncio
import csv
import io
import math
import random
from dataclasses import astuple
from datetime import datetime

import pytest

from edge.contracts.alerts import AlertKind
from edge.contracts.events import Event, Kind
from edge.contracts.source import Record
from edge.model import load_model_or_fallback
from edge.pipeline import Pipeline
from edge.pipeline.driver import drive
from edge.recordings import read_recording
from tests.daemon.process import run_ctl
from tests.daemon.rig import DAY, START


def rows(rig):
    return [(event.value, event.withdrawn is not None) for event in rig.stored()]


@pytest.mark.parametrize("age_s", [60, 30 * DAY])
async def test_repeats_corrections_and_deletions_by_key(rig, age_s):
    def bolus(units):
        return Record("dose", Event(START - age_s, Kind.BOLUS, units))

    await rig.start()
    assert await rig.phone.submit([bolus(4), bolus(4)])
    await rig.stop()
    await rig.start()
    assert await rig.phone.submit([bolus(4), Record("never sent", None)])
    assert rows(rig) == [(4, False)]
    assert await rig.phone.submit([bolus(3)])
    assert rows(rig) == [(4, True), (3, False)]
    assert rig.stored()[0].withdrawn == rig.stored()[1].arrived
    assert await rig.sensor.submit([Record("dose", None)])
    assert rows(rig) == [(4, True), (3, False)]
    assert await rig.phone.submit([Record("dose", None)])
    assert rows(rig) == [(4, True), (3, True)]


async def test_weeks_of_history_go_in_pieces_after_the_recent_readings_and_leave_the_memory(rig):
    await rig.start()
    history = [Record(f"g{back}", Event(START - 900 * back, Kind.CGM, 45 if back else 65)) for back in range(1400)]
    batches = []
    rig.hub.listeners.append(lambda output: output.forecasts and batches.append(len(output.forecasts)))
    upload = asyncio.create_task(rig.phone.submit(history))
    await asyncio.sleep(0)
    assert rig.active() == {"low"}
    assert await upload
    assert await rig.phone.submit(history)
    assert batches == [289, 512, 512, 87]
    assert (len(rig.stored()), len(rig.readings()), len(rig.alerts)) == (1400, 289, 1)


async def test_a_device_read_again_with_a_little_jitter_is_a_repeat(rig):
    await rig.start()
    for jitter_s in (0, 1.5):
        await rig.sensor.submit([Record("a", Event(START - 60 + jitter_s, Kind.CGM, 100))])
    assert rows(rig) == [(100, False)]


async def test_an_impossible_record_does_not_take_its_batch_with_it(rig):
    await rig.start()
    values = {"a": math.nan, "b": 100, "\ud800": 90}
    assert await rig.sensor.submit([Record(key, Event(START, Kind.CGM, value)) for key, value in values.items()])
    assert rows(rig) == [(100, False)]


async def test_a_meal_entered_ahead_counts_from_its_time(rig):
    await rig.start()
    meal = Record("meal", Event(START + 1400, Kind.CARBS, 60))
    await rig.phone.submit([meal])
    await rig.read(100, 100)
    assert rig.status()["forecast"]["carbs_on_board_g"] == 0
    await rig.read(100, 100, 100)
    await rig.phone.submit([meal])
    await rig.read(100)
    assert 45 < rig.status()["forecast"]["carbs_on_board_g"] <= 60


async def test_a_timer_raises_no_data_even_if_no_reading_ever_came(rig):
    await rig.start()
    rig.wait(19)
    assert not rig.active()
    rig.wait(2)
    assert rig.active() == {"no_data"}


@pytest.mark.parametrize("snapshot", [True, False])
async def test_after_a_restart_the_forecast_is_back_and_a_snooze_ends_on_time(rig, snapshot):
    await rig.start()
    await rig.read(80, 72, 66, 65)
    await rig.actions.snooze(minutes=12)
    snoozed_at, forecast = rig.hub.now(), rig.status()["forecast"]
    await rig.stop(snapshot=snapshot)
    rig.system.true_time += 60
    rig.alerts.clear()
    await rig.start()
    assert rig.status()["forecast"] == forecast
    await rig.read(65, 66, 65)
    assert [alert.time for alert in rig.sounded("low")] == [pytest.approx(snoozed_at + 720, abs=0.01)]


@pytest.mark.parametrize("snapshot", [True, False])
async def test_too_much_insulin_outlasts_a_restart_with_its_snooze_and_ends_with_an_undo(rig, snapshot):
    await rig.start()
    await rig.read(140, 141)
    await rig.actions.log(Event(rig.hub.now(), Kind.BOLUS, 40))
    assert len(rig.sounded("insulin_excess")) == 1
    await rig.actions.snooze(minutes=30)
    await rig.stop(snapshot=snapshot)
    rig.alerts.clear()
    await rig.start()
    await rig.read(140, 141)
    assert [(each.kind, each.state) for each in rig.alerts] == [("insulin_excess", "snoozed")]
    await rig.actions.undo()
    assert not rig.active()


async def test_an_alert_that_nobody_snoozed_sounds_again_after_a_restart(rig):
    await rig.start()
    await rig.read(66, 65)
    await rig.stop(snapshot=False)
    rig.alerts.clear()
    await rig.start()
    assert len(rig.sounded("low")) == 1


async def test_an_endless_snooze_is_over_by_the_next_low(rig):
    await rig.start()
    await rig.read(66, 65)
    await rig.actions.snooze(minutes=10_000)
    await rig.stop()
    rig.system.true_time += 13 * 3600
    await rig.start()
    rig.alerts.clear()
    await rig.read(64, 63)
    assert rig.sounded("low")


async def test_a_failing_listener_stops_no_other(rig):
    await rig.start()
    rig.hub.listeners.insert(0, lambda output: 1 / 0)
    assert await rig.read(60, 59)
    assert rig.sounded("low")


@pytest.mark.parametrize("from_start", [False, True])
async def test_when_the_pipeline_throws_threshold_alerts_go_on(rig, monkeypatch, from_start):
    await rig.start()
    await rig.read(100, 100)
    with monkeypatch.context() as patch:
        patch.setattr(Pipeline, "push", lambda *arguments: 1 / 0)
        if from_start:
            await rig.stop(snapshot=False)
            await rig.start()
        assert await rig.read(65)
        assert rig.active() == {"low", "hub_fault"}
        await rig.actions.snooze()
        await rig.read(64, 50)
        assert (len(rig.sounded("low")), len(rig.sounded("urgent_low"))) == (1, 1)
        await rig.read(100, 300)
        assert (rig.active(), rig.status()["glucose"], rig.status()["forecast"]) == ({"high", "hub_fault"}, 300, None)
        rig.wait(21)
        assert rig.active() == {"no_data", "high", "hub_fault"}
    await rig.read(120, 120, 120)
    assert (rig.active(), rig.status()["forecast"]["estimated"]) == (set(), False)


async def test_a_quiet_gap_sounds_when_the_pipeline_that_vouched_for_it_fails(rig, monkeypatch):
    await rig.start()
    await rig.read(150, 151, 150)
    rig.wait(25)
    assert rig.active() == {"no_data"} and rig.sounded("no_data") == []
    monkeypatch.setattr(Pipeline, "advance", lambda *arguments: 1 / 0)
    rig.wait(1)
    assert len(rig.sounded("no_data")) == 1


async def test_an_alert_that_sounds_only_once_does_so_in_the_batch_that_the_pipeline_fails_on(rig, monkeypatch):
    await rig.start()
    await rig.read(120, 121)
    monkeypatch.setattr(Pipeline, "push", lambda *arguments: 1 / 0)
    await rig.read(5)
    assert len(rig.sounded("sensor_fault")) == 1


async def test_the_pipeline_recovers_without_the_event_that_makes_it_throw(rig, monkeypatch):
    push = Pipeline.push

    def choke_on_steps(self, events, *rest):
        assert all(event.kind is not Kind.STEPS for event in events)
        return push(self, events, *rest)

    monkeypatch.setattr(Pipeline, "push", choke_on_steps)
    await rig.start()
    await rig.actions.log(Event(START, Kind.STEPS, 10, 5))
    assert rig.active() == {"hub_fault"}
    await rig.read(100, 100, 100)
    assert not rig.active()
    assert rig.status()["forecast"]


async def live_an_eventful_day(rig):
    """Lows, highs, gaps, backfills, two sources, corrections, deletions, snoozes and restarts."""
    chance, unsent, doses = random.Random(4), [], []
    for step in range(260):
        rig.wait(chance.uniform(4.9, 5.1))
        now = rig.system.true_time
        mgdl = max(39, 150 + 115 * math.sin(step / 13) + chance.gauss(0, 3))
        unsent.append(Record(f"g{step}", Event(now + chance.uniform(-9, 2), Kind.CGM, mgdl)))
        if step % 70 < 62:
            await asyncio.gather(*(source.submit(unsent) for source in (rig.sensor, rig.phone)[: 1 + step % 2]))
            unsent = []
        if step % 17 == 3:
            doses.append(Record(f"d{step}", Event(now - 1500, chance.choice([Kind.BOLUS, Kind.CARBS]), 6)))
            await rig.phone.submit(doses)
        if step % 40 == 30:
            dose = doses.pop()
            await rig.phone.submit([Record(dose.key, Event(now - 900, Kind.BOLUS, 2) if step % 80 == 30 else None)])
        if step % 9 == 0:
            await rig.actions.snooze(minutes=20)
        if step in (66, 100, 137, 200):
            await rig.stop(snapshot=step < 120)
            rig.system.true_time += 1500 if step == 100 else 3
            await rig.start()
        rig.status()


async def test_replaying_the_export_gives_what_the_daemon_gave_live(rig, tmp_path):
    await rig.start()
    await live_an_eventful_day(rig)
    await rig.stop()
    (tmp_path / "export.csv").write_text(run_ctl(rig.config_path, "export")[1])
    outputs = list(drive(Pipeline(load_model_or_fallback()[0]), read_recording(tmp_path / "export.csv").events()))

    def plain(forecast):
        return [list(field) if hasattr(field, "__len__") else field for field in astuple(forecast)]

    assert len(rig.forecasts) > 250
    withdrawn = [event for event in rig.stored() if event.withdrawn]
    arrivals = {event.arrived for event in rig.stored()}
    assert {event.withdrawn in arrivals for event in withdrawn} == {True, False}, "corrections and deletions"
    assert any(event.is_reading and event.arrived - event.time > 1800 for event in rig.stored())
    assert [plain(forecast) for output in outputs for forecast in output.forecasts] == list(map(plain, rig.forecasts))
    live = csv.DictReader(io.StringIO(run_ctl(rig.config_path, "export", "--alerts")[1]))
    live = [
        (
            pytest.approx(datetime.fromisoformat(row["time"]).timestamp(), abs=0.002),
            row["kind"],
            row["state"],
            row["message"],
        )
        for row in live
        if row["kind"] != "hub_fault"
    ]
    assert [astuple(alert)[:4] for output in outputs for alert in output.alerts] == live
    assert {row[1] for row in live} >= {"low_soon", "low", "urgent_low", "high", "no_data"}
    assert {row[2] for row in live} == {"raised", "repeated", "snoozed", "cleared"}


async def test_snoozing_everything_shortens_no_snooze(rig):
    await rig.start()
    await rig.read(300, 300)
    await rig.actions.snooze(AlertKind.HIGH, 240)
    await rig.actions.snooze()
    assert rig.hub.active_alerts[0].snoozed_until == pytest.approx(rig.hub.now() + 240 * 60, abs=1)


async def test_a_stick_after_a_power_cut_does_not_make_the_hub_forget_the_sensor(rig):
    await rig.start()
    await rig.read(120, 120)
    await rig.stop()
    rig.system.power_cut(600)
    await rig.start()
    await rig.actions.log(Event(rig.hub.now(), Kind.METER, 120))
    rig.wait(60)
    first, again = rig.sounded("no_data")
    assert "expect_sensor" not in first.message and again.state == "repeated"


async def test_a_warning_that_outlasted_its_snooze_stays_silent_at_a_restart(rig):
    await rig.start()
    await rig.read(110, 110, 100, 90, 80, 76)
    await rig.actions.snooze(AlertKind.LOW_SOON, 5)
    await rig.read(74, 73)
    await rig.stop()
    rig.alerts.clear()
    await rig.start()
    assert [(each.kind, each.state) for each in rig.alerts] == [("low_soon", "snoozed")]


async def test_status_shows_no_forecast_from_before_an_overdose(rig):
    await rig.start()
    await rig.read(140, 141, 140)
    rig.wait(1)
    await rig.actions.log(Event(rig.hub.now(), Kind.BOLUS, 40))
    assert (rig.active(), rig.status()["forecast"]) == ({"insulin_excess"}, None)
    await rig.read(140)
    assert rig.status()["forecast"]["mean_120"] < 100
