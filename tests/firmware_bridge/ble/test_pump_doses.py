import pytest
from hypothesis import given
from hypothesis import strategies as st

from firmware_bridge.ble.codecs.pump_history import decode_history
from firmware_bridge.ble.pump_doses import changes, doses
from firmware_bridge.ble.pump_timeline import Timeline, first_needed
from tests.emulators.ble.hub import Clock
from tests.emulators.ble.pump import CLOCK_LOST, RUN, STOP, PumpHistory


class Bench:
    """A pump's log and what the hub holds of it."""

    def __init__(self):
        self.clock = Clock()
        self.pump = PumpHistory(self.clock)
        self.timeline = Timeline({}, None)
        self.submitted, self.held = {}, {}

    def look(self, fresh=False, hub_error_s=0):
        now = self.clock() + hub_error_s
        history = [decode_history(record, False) for record in self.pump.records]
        first = first_needed(history, 72 * 3600)
        history = [event for event in history if event.sequence >= first]
        current = doses(self.timeline.place(history, now, newest_is_fresh=fresh), now)
        self.held |= changes(current, self.submitted, now)
        self.submitted = current

    def restart(self):
        self.timeline, self.submitted = Timeline(self.timeline.pins, None), {}

    def seen(self, kind):
        events = sorted((event for event in self.held.values() if event and event.kind == kind), key=lambda e: e.time)
        return [(round((self.clock() - event.time) / 60), event.value) for event in events]


@pytest.fixture
def bench():
    return Bench()


steps = st.tuples(
    st.sampled_from(["bolus", "cut short", "cancelled", "basal", "set clock"]),
    st.integers(1, 900),
    st.integers(1, 20),
    st.sampled_from(["look", "restart", "away"]),
)


@given(st.lists(steps, min_size=1, max_size=25))
def test_the_hub_holds_each_unit_once_and_at_its_time_whatever_happens(script):
    bench, given_at, unseen_min = Bench(), [], 0
    bench.look()
    for action, minutes, units, hub in script:
        bench.clock.advance(minutes)
        if action == "basal":
            bench.pump.set_basal(units / 10)
        elif action == "set clock":
            bench.pump.set_clock((units - 10) * 3600)
        else:
            delivered_u = {"bolus": units, "cut short": units / 2, "cancelled": 0}[action]
            given_at += [(bench.clock(), delivered_u)] * bool(delivered_u)
            running = bench.pump.start_bolus(units)
            if hub != "away":
                bench.look(fresh=True)
            bench.clock.advance(1)
            bench.pump.end_bolus(running, delivered_u)
        unseen_min += minutes + 1
        if hub == "restart":
            bench.restart()
        if hub != "away" or unseen_min > 24 * 60:
            bench.look()
            unseen_min = 0
    bench.look()
    assert bench.seen("bolus") == [(round((bench.clock() - time) / 60), units) for time, units in given_at]


def test_a_delayed_bolus_counts_from_when_it_begins(bench):
    running = bench.pump.start_bolus(3, delay_min=30)
    bench.look()
    assert bench.seen("bolus") == []
    bench.clock.advance(31)
    bench.look()
    assert bench.seen("bolus") == [(1, 3)]
    bench.pump.end_bolus(running, 3)
    bench.look()
    assert bench.seen("bolus") == [(1, 3)]


def test_a_fast_bolus_during_an_extended_one(bench):
    extended = bench.pump.start_bolus(0, 6, 120)
    bench.clock.advance(20)
    bench.pump.bolus(2)
    bench.clock.advance(100)
    bench.pump.end_bolus(extended, 0, 6, 120)
    bench.look()
    assert bench.seen("bolus") == [(120, 6), (100, 2)]


def test_basal_follows_temporary_rates_and_stops(bench):
    for change in (
        lambda: bench.pump.temporary_basal(0, 30),
        lambda: bench.pump.set_basal(1),
        lambda: bench.pump.set_therapy(STOP),
        lambda: bench.pump.set_therapy(RUN),
    ):
        bench.clock.advance(5)
        change()
    bench.look()
    assert bench.seen("basal_rate") == [(20, 1), (15, 0), (10, 1), (5, 0), (0, 1)]


def test_doses_after_a_lost_clock_wait_for_a_fresh_event(bench):
    bench.pump.bolus(1)
    bench.look()
    bench.clock.advance(60)
    bench.pump.set_clock(-1800, CLOCK_LOST)
    bench.pump.bolus(2)
    bench.clock.advance(10)
    bench.look()
    assert bench.seen("bolus") == [(70, 1)]
    bench.pump.bolus(3)
    bench.look(fresh=True)
    assert bench.seen("bolus") == [(70, 1), (10, 2), (0, 3)]


def test_a_step_of_the_hubs_clock_moves_doses_and_doubles_none(bench):
    bench.pump.bolus(1)
    bench.look(fresh=True)
    bench.clock.advance(10)
    bench.look(hub_error_s=-8 * 3600)
    assert bench.seen("bolus") == [(10, 1)]
    bench.pump.bolus(2)
    bench.look(fresh=True, hub_error_s=-8 * 3600)
    assert bench.seen("bolus") == [(490, 1), (480, 2)]
    bench.pump.bolus(3)
    bench.look(fresh=True)
    assert bench.seen("bolus") == [(10, 1), (0, 2), (0, 3)]


def test_events_after_a_missing_reference_time_are_not_backdated(bench):
    bench.clock.advance(1000)
    bench.pump.bolus(1)
    bench.clock.advance(200)
    bench.pump.bolus(2)
    del bench.pump.records[5]
    bench.look()
    assert bench.seen("bolus") == [(200, 1)]
    bench.pump.bolus(3)
    bench.look(fresh=True)
    assert bench.seen("bolus") == [(200, 1), (0, 2), (0, 3)]
