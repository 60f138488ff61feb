"""Nights in which anything may happen. The rules are judged after every action, upload and wake-up of the daemon."""

import functools
import itertools
import math
from dataclasses import asdict, dataclass, replace
from typing import ClassVar

import hypothesis
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule, run_state_machine_as_test

from tests.nights.driver import SOURCES, Driver
from tests.nights.escalation import ROUTES, Household
from tests.nights.facts import HOUR, LONGEST_SNOOZE_MINUTES, MINUTE, USER, WIRED, Facts, Reading, Settings, Snooze
from tests.nights.rules import judge

NIGHT = 8 * HOUR
LOOK_EVERY = 5 * MINUTE


def usually(value, others):
    return st.one_of(st.just(value), others)


@st.composite
def alert_settings(draw):
    low = draw(usually(70, st.integers(60, 120)))
    return Settings(
        low=low,
        urgent_low=draw(usually(54, st.integers(45, min(80, low - 1)))),
        high=draw(usually(250, st.integers(140, 400))),
        no_data_minutes=draw(st.sampled_from([20, 120, 20, 10, 90]) | st.integers(10, 120)),
        units=draw(st.sampled_from(["mg/dL", "mmol/L"])),
        preset=draw(st.sampled_from(["balanced", "quiet", "early"])),
        expect_sensor=draw(st.sampled_from([True, False])),
    )


@dataclass
class Sensor:
    source: str
    is_named: bool
    minutes: int
    #: Seconds from the start to its first reading.
    phase: int
    #: Seconds by which its stamps are behind their arrival.
    lag: int
    level: int


levels = st.one_of(st.sampled_from([100, 45, 62, 75, 56, 85, 39, 140, 300, 401]), st.integers(39, 130))
lags = st.sampled_from([0, 10, 0, -10, 0, 90, 0, -280, 0, 1260, 10, 420, 0, 1080, 2400, 3900])
pauses = st.sampled_from([0, 1, 5, 6, 11, 16, 25, 35, 65])
which = st.integers(0, 2)
sensors = st.builds(
    Sensor,
    source=st.sampled_from(list(SOURCES)),
    is_named=st.booleans(),
    minutes=st.sampled_from([5, 5, 5, 15, 1]),
    phase=st.sampled_from([1, 4, 1, 4, 60, 150]),
    lag=lags,
    level=levels,
)
sensor_sets = st.sampled_from([1, 2, 1, 2, 1, 2, 3, 0]).flatmap(lambda count: st.tuples(*[sensors] * count))


class Stream:
    """A sensor at work."""

    def __init__(self, number, sensor, now):
        self.number, self.sensor, self.due = number, sensor, now + sensor.phase
        self.level, self.target, self.rate, self.lag = sensor.level, sensor.level, 0, sensor.lag
        self.state, self.count, self.missed = "working", 0, []

    def measure(self):
        self.due += self.sensor.minutes * MINUTE
        if self.state in CODES:
            return CODES[self.state]
        if self.state != "frozen":
            step = self.rate * self.sensor.minutes
            self.level += max(-step, min(step, self.target - self.level))
            self.count += 1
        # A real sensor never holds still, except at its limits.
        return round(self.level) + (self.count % 2 if 39 < self.level < 400 else 0)


CODES = {"warming up": 5, "faulty": 10}


def has_sensor(night):
    return night.streams


def action(is_possible=lambda night: True, **strategies):
    """A rule that writes itself into the night's script, so that the night can be played again without Hypothesis."""

    def decorate(function):
        @functools.wraps(function)
        def scripted(night, **arguments):
            if is_possible(night):
                night.script.append([function.__name__, arguments])
                function(night, **arguments)

        scripted.unscripted = function
        return precondition(is_possible)(rule(**strategies)(scripted))

    return decorate


class BrokenPromiseError(AssertionError):
    def __init__(self, broken, night):
        self.rules, self.script = {name for name, _ in broken}, night.script
        super().__init__("\n".join([*night.diary[-60:], *(f"{name}: {complaint}" for name, complaint in broken)]))


class Night(RuleBasedStateMachine):
    #: The nights that have run to their end, by a hash of their diary, and how many moments were judged.
    finished: ClassVar = set()
    moments = 0

    def __init__(self):
        super().__init__()
        self.hub, self.streams, self.keys, self.diary = None, [], itertools.count(), []
        #: What stood when the disk began to fail, and the snoozes then.
        self.on_disk = None
        self.pipeline_fails, self.is_sound = False, False

    @initialize(settings=alert_settings(), sensors=sensor_sets)
    def dusk(self, settings, sensors):
        self.script = [["dusk", {"settings": asdict(settings), "sensors": list(map(asdict, sensors))}]]
        self.hub = Driver(settings)
        self.began = self.hub.now
        self.facts = Facts(settings, self.began)
        self.facts.household = self.household = Household()
        self.streams = [Stream(number, sensor, self.began) for number, sensor in enumerate(sensors)]
        self.hub.start()
        self.look()

    def teardown(self):
        try:
            if self.is_sound:
                self.wait(max(0, self.began + NIGHT - self.hub.now) / MINUTE)
                Night.finished.add(hash((self.facts.settings, *self.diary)))
        finally:
            if self.hub:
                self.hub.close()

    # The sensors.

    @action(minutes=st.sampled_from([5, 20, 60, 130]))
    def time_passes(self, minutes):
        self.wait(minutes)

    @action(has_sensor, sensor=st.none() | which, to=levels, per_minute=st.sampled_from([400, 3, 1, 0.3]), then=pauses)
    def glucose_moves(self, sensor, to, per_minute, then):
        for stream in self.chosen(sensor):
            stream.target, stream.rate = to, per_minute
        self.wait(then)

    @action(
        has_sensor, sensor=st.none() | which, state=st.sampled_from(["away", "frozen", "away", *CODES]), then=pauses
    )
    def sensor_fails(self, sensor, state, then):
        for stream in self.chosen(sensor):
            stream.state = state
        self.wait(then)

    @action(
        lambda self: any(stream.state != "working" for stream in self.streams), backfills=st.booleans(), then=pauses
    )
    def sensors_return(self, backfills, then):
        for stream in self.streams:
            missed, stream.missed, stream.state = stream.missed, [], "working"
            if backfills and missed:
                self.upload(stream.sensor.source, [replace(each, arrived=self.hub.now) for each in missed])
        self.wait(then)

    @action(
        has_sensor,
        sensor=st.none() | which,
        minutes=st.sampled_from([25, 10, 45, 65, 125]),
        snoozed=st.booleans(),
        then=pauses,
    )
    def gap(self, sensor, minutes, snoozed, then):
        self.sensor_fails.unscripted(self, sensor, "away", minutes)
        if snoozed and self.facts.active:
            self.snooze.unscripted(self, None, 180, 0)
        self.sensors_return.unscripted(self, False, then)

    @action(has_sensor, sensor=which, seconds=lags, then=pauses)
    def lag_changes(self, sensor, seconds, then):
        self.chosen(sensor)[0].lag = seconds
        self.wait(then)

    @action(
        has_sensor, sensor=which, value=levels, ahead_s=st.sampled_from([0, 280, -120, -900, 360, 3600]), then=pauses
    )
    def stray_reading(self, sensor, value, ahead_s, then):
        stream = self.chosen(sensor)[0]
        # A phone that is far ahead twice moves the hub's clock, which tests/daemon covers.
        ahead_s = ahead_s if stream.sensor.source == WIRED else min(ahead_s, 280)
        self.upload(stream.sensor.source, [self.reading(stream, value, self.hub.now + ahead_s)])
        self.wait(then)

    @action(lambda self: self.uploaded(), back=st.integers(0, 3), to=st.none() | levels, then=pauses)
    def reading_is_deleted_or_corrected(self, back, to, then):
        old = self.uploaded()[-1 - back % len(self.uploaded())]
        if to is None:
            self.facts.withdraw(old)
            self.write(f"deleted {old.key}")
            self.acknowledged(self.hub.send(old.source, deleted=[old]))
        elif to != old.value:
            self.upload(old.source, [replace(old, value=to, arrived=self.hub.now)])
        self.wait(then)

    # The person.

    @action(value=levels, ago=st.sampled_from([0, 2, 9, 14, 30, 70, -3, -6, -60]), by_phone=st.booleans(), then=pauses)
    def finger_stick(self, value, ago, by_phone, then):
        now = self.hub.now
        stick = Reading(f"k{next(self.keys)}", None, "phone" if by_phone else USER, "", value, now - 60 * ago, now)
        if by_phone:
            self.upload(stick.source, [stick])
        else:
            self.enter([stick])
            self.acknowledged(self.hub.log(stick))
        self.wait(then)

    @action(lambda self: self.logged(), then=pauses)
    def undo(self, then):
        self.write(f"undid {self.logged()[-1].key}")
        self.facts.withdraw(self.logged()[-1])
        self.acknowledged(self.hub.undo())
        self.wait(then)

    @action(
        lambda self: self.hub and self.facts.active,
        alert=st.none() | which,
        minutes=st.sampled_from([180, 30, 5, 60, 480]),
        then=pauses,
    )
    def snooze(self, alert, minutes, then):
        active = [kind for kind in LONGEST_SNOOZE_MINUTES if kind in self.facts.active]
        kind = None if alert is None else active[alert % len(active)]
        self.write(f"snoozed {kind or 'all'} for {minutes} min")
        self.facts.snooze(kind, minutes)
        self.household.snooze(kind)
        self.hub.snooze(kind, minutes)
        self.look()
        self.wait(then)

    @action(lambda self: self.hub and self.facts.active, route=st.sampled_from(list(ROUTES)), then=pauses)
    def answer(self, route, then):
        self.household.answer(kinds := self.hub.answer(route))
        self.write(f"answered {kinds} on {route}")
        self.look()
        self.wait(then)

    # The hub.

    @action(route=st.sampled_from(list(ROUTES)), then=pauses)
    def route_fails_or_mends(self, route, then):
        self.household.broken ^= {route}
        self.write(f"{route} " + ("fails" if route in self.household.broken else "mends"))
        self.hub.fail_route(route, route in self.household.broken)
        self.look()
        self.wait(then)

    @action(snapshot=st.booleans(), down=st.sampled_from([0, 3, 25, 70]), then=pauses)
    def restart(self, snapshot, down, then):
        self.is_sound = False
        self.hub.stop(snapshot=snapshot, minutes=down)
        self.hub.told()
        self.facts.restart(self.hub.now)
        self.household.restart(may_forget=self.on_disk is not None or down > 60)
        self.write("restarted")
        if self.on_disk is not None:
            standing, snoozes = self.on_disk
            self.facts.standing, self.facts.withdrawn_at = dict(standing), self.hub.now
            either = [*snoozes.items(), *self.facts.snoozes.items()]
            for kind, snooze in sorted(either, key=lambda pair: pair[1].until):
                self.facts.snoozes[kind] = Snooze(self.hub.now, snooze.until, is_certain=False)
        for stream in self.streams:
            while stream.due <= self.hub.now:
                stream.measure()
        self.hub.start()
        self.look()
        self.wait(then)

    @action(then=pauses)
    def disk_fails_or_mends(self, then):
        self.on_disk = (dict(self.facts.standing), dict(self.facts.snoozes)) if self.on_disk is None else None
        self.write("the disk " + ("mends" if self.on_disk is None else "fails"))
        self.facts.faults.discard("disk")
        self.hub.fail_disk(self.on_disk is not None)
        self.wait(then)

    @action(then=pauses)
    def pipeline_fails_or_mends(self, then):
        self.pipeline_fails = not self.pipeline_fails
        self.facts.pipeline_changed_at = self.hub.now
        self.write("the pipeline " + ("fails" if self.pipeline_fails else "mends"))
        self.facts.faults.discard("pipeline")
        self.hub.fail_pipeline(self.pipeline_fails)
        self.hub.pipeline_throws = 0
        self.wait(then)

    # Carrying it out.

    def chosen(self, sensor):
        return self.streams if sensor is None else [self.streams[sensor % len(self.streams)]]

    def uploaded(self):
        return self.hub and [each for each in self.facts.standing.values() if each.source != USER]

    def logged(self):
        return self.hub and [each for each in self.facts.standing.values() if each.source == USER]

    def reading(self, stream, value, stamp):
        label = f"sensor {stream.number}" if stream.sensor.is_named else ""
        return Reading(f"k{next(self.keys)}", stream.number, stream.sensor.source, label, value, stamp, self.hub.now)

    def wait(self, minutes):
        # No two actions share an instant.
        end = self.hub.now + max(minutes * MINUTE, 3)
        while self.hub.now < end:
            self.is_sound = False
            due = min((stream.due for stream in self.streams), default=math.inf)
            self.hub.sleep(min(end, due, self.hub.now + LOOK_EVERY))
            self.look()
            for stream in self.streams:
                if stream.due <= self.hub.now:
                    reading = self.reading(stream, stream.measure(), self.hub.now - stream.lag)
                    if stream.state == "away":
                        stream.missed.append(reading)
                    else:
                        self.upload(reading.source, [reading])

    def enter(self, readings):
        self.is_sound = False
        for each in readings:
            self.facts.add(each)
            what = "stick" if each.is_stick else f"sensor {each.sensor}"
            self.write(f"{each.key}: {what} by {each.source}, {each.value}, dated {each.stamp - each.arrived:+.0f} s")

    def upload(self, source, readings):
        self.enter(readings)
        self.acknowledged(self.hub.send(source, readings))

    def acknowledged(self, stored):
        self.is_sound = False
        assert stored == (self.on_disk is None), "an upload is acknowledged if, and only if, the disk works"
        if not stored:
            self.facts.faults.add("disk")
        if self.pipeline_fails and self.hub.pipeline_throws:
            self.facts.faults.add("pipeline")
        self.look()

    def write(self, line):
        seconds = round(self.hub.now - self.began)
        self.diary.append(f"{seconds // 60:4}:{seconds % 60:02}  {line}")

    def look(self):
        self.is_sound, self.facts.now = False, self.hub.now
        status, told = self.hub.status(), self.hub.told()
        for alert in told:
            self.write(f"    {'SOUND' if alert.sounds else 'quiet'} {alert.kind} {alert.state}: {alert.message}")
        Night.moments += 1
        self.report(judge(self.facts, told, status))
        self.is_sound = True

    def report(self, broken):
        if broken:
            self.write("here")
            raise BrokenPromiseError(broken, self)


def play(script):
    (_, dusk), *steps = script
    night = Night()
    try:
        night.dusk(settings=Settings(**dusk["settings"]), sensors=[Sensor(**each) for each in dusk["sensors"]])
        for name, arguments in steps:
            getattr(night, name)(**arguments)
    finally:
        night.teardown()


def run_batch(seed):
    """Ten nights. In a longer run, most of what Hypothesis tries is a variation of the night before."""
    batch = hypothesis.settings(
        max_examples=10,
        stateful_step_count=25,
        deadline=None,
        database=None,
        derandomize=False,
        report_multiple_bugs=False,
        phases=[hypothesis.Phase.generate],
        suppress_health_check=list(hypothesis.HealthCheck),
    )
    run_state_machine_as_test(hypothesis.seed(seed)(lambda: Night()), settings=batch)
