"""The pipeline, guarded: rebuilt from history when need be, and replaced by plain thresholds if it throws."""

import logging
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from edge.alerts.board import Voice
from edge.alerts.readings import could_follow
from edge.alerts.verdict import Verdict
from edge.contracts.alerts import Alert, AlertKind, AlertSettings, AlertState, Urgency
from edge.contracts.errors import InputError
from edge.contracts.events import Event, Kind
from edge.contracts.forecast import Forecast
from edge.hub.clock import Correction
from edge.hub.fallback import ThresholdWatch
from edge.journal.schema import Snapshot
from edge.model import Model
from edge.pipeline import Output, Pipeline

log = logging.getLogger(__name__)

# How much history a pipeline is rebuilt from when there is no usable snapshot.
REBUILD_S = 14 * 86_400.0

Watch = Pipeline | ThresholdWatch


def feed(watch: Watch, history: Iterable[Event], after: float, until: float) -> None:
    """Push, in the batches they came in, the arrivals and withdrawals later than `after`, up to `until`."""
    batches: defaultdict[float, tuple[list[Event], list[Event]]] = defaultdict(lambda: ([], []))
    for event in history:
        if after < event.known_at <= until:
            batches[event.known_at][0].append(event)
        if event.withdrawn is not None and after < event.withdrawn <= until:
            batches[event.withdrawn][1].append(event)
    for time in sorted(batches):
        events, withdrawn = batches[time]
        watch.push(events, time, withdrawn)
    watch.advance(until)


def changes(before: Sequence[Alert], after: Sequence[Alert], now: float) -> list[Alert]:
    """What listeners must be told when one set of active alerts takes the place of another."""
    was, remains = {alert.kind for alert in before}, {alert.kind for alert in after}
    ended = [Alert(now, old.kind, AlertState.CLEARED, "No longer active") for old in before if old.kind not in remains]
    notices = {alert.kind for alert in before if alert.kind is AlertKind.NO_DATA and alert.urgency is Urgency.NOTICE}
    return ended + [
        replace(new, time=now, state=AlertState.RAISED if new.sounds else AlertState.SNOOZED)
        for new in after
        if new.kind not in was or (new.kind in notices and new.sounds)
    ]


class Guard:
    def __init__(self, model: Model, settings: AlertSettings, history: Callable[[], list[Event]]) -> None:
        """`history` gives the recent events, the batch being pushed among them."""
        self.model = model
        self._settings, self._history = settings, history
        self._watch: Watch = ThresholdWatch(settings)
        self._now = -math.inf
        #: When the pipeline threw, while thresholds stand in for it.
        self.failed_at: float | None = None
        #: Kept apart from the watch, so that it is known even when that has just thrown.
        self.active_alerts: list[Alert] = []
        #: When the wait for a first reading began, if a sensor is configured.
        self.expecting_since: float | None = None
        # The pipeline may not know: history is held back while the date is unknown.
        self._has_had_sensor = False
        self.snapshot: Snapshot | None = None

    @property
    def next_deadline(self) -> float:
        return self._watch.next_deadline or math.inf

    @property
    def faults(self) -> dict[str, str | None]:
        """What is wrong with each part, or None."""
        problem = self._watch.model_problem if isinstance(self._watch, Pipeline) else None
        failed = "Forecasting has failed, so there are only plain threshold alerts"
        return {
            "pipeline": None if self.failed_at is None else failed,
            "running model": problem and f"The model has failed: {problem}",
        }

    @property
    def forecast(self) -> Forecast | None:
        return self._watch.forecast if isinstance(self._watch, Pipeline) else None

    @property
    def tells_of_lag(self) -> bool:
        """Whether no_data names a steady lag, once, as it does for readings that are late but still of use."""
        trouble = self.verdict(self._now).troubles.get(AlertKind.NO_DATA) if self.active_alerts else None
        return trouble is not None and trouble.cause == "late" and trouble.voice is not Voice.REPEATS

    def verdict(self, now: float) -> Verdict:
        return self._watch.verdict(now)

    def forecast_beside(self, verdict: Verdict, now: float) -> Forecast | None:
        """The forecast to show with the verdict: none if it knows nothing of the reading or dose behind an alert."""
        forecast = self.forecast if verdict.is_current else self.estimate(now)
        excess = next((each for each in self.active_alerts if each.kind is AlertKind.INSULIN_EXCESS), None)
        present = self.estimate(now) if forecast and excess else None
        if forecast and present and present.insulin_on_board_u > forecast.insulin_on_board_u + 0.1:
            return None  # it was made before the dose
        if forecast and verdict.reading and any(each.reading is verdict.reading for each in verdict.troubles.values()):
            start_mgdl = forecast.glucose_mgdl or verdict.reading.mgdl
            return forecast if could_follow(start_mgdl, verdict.reading.mgdl, 0) else None
        return forecast

    def estimate(self, now: float) -> Forecast | None:
        try:
            return self._watch.estimate(now) if isinstance(self._watch, Pipeline) else None
        except Exception:
            log.exception("could not estimate glucose")
            return None

    @property
    def pipeline(self) -> Pipeline:
        if not isinstance(self._watch, Pipeline):
            raise InputError("the forecaster has failed; only threshold alerts are running")
        return self._watch

    def push(self, events: Sequence[Event], now: float, withdrawn: Sequence[Event] = ()) -> Output:
        """With no events, this only lets time pass."""
        try:
            output = self._watch.push(events, now, withdrawn) if events or withdrawn else self._watch.advance(now)
            self.active_alerts = self._watch.active_alerts
        except Exception:
            if not isinstance(self._watch, Pipeline):
                raise  # nothing is left to fall back on; systemd starts the daemon again
            output = self._fall_back(now, self._now, events, withdrawn)
        self._now = now
        return output

    def take_snapshot(self) -> Snapshot | None:
        try:
            if isinstance(self._watch, Pipeline):
                self.snapshot = Snapshot(self._now, self._watch.save_state())
                return self.snapshot
        except Exception:
            log.exception("could not save the pipeline's state")
        return None

    def shift(self, correction: Correction, now: float) -> Output:
        """Start again from history that has been moved with the clock."""
        if self.snapshot and self.snapshot.time >= correction.since:
            self.snapshot = None
        if self.expecting_since is not None:
            self.expecting_since += correction.seconds
        return self.restore(self._history(), now, self.snapshot)

    def build(self, model: Model, history: Sequence[Event], until: float, snapshot: Snapshot | None = None) -> Pipeline:
        """A new pipeline that has seen `history`. It changes nothing here, so it can run on another thread."""
        pipeline, after = Pipeline(model, self._settings), -math.inf
        if snapshot:
            try:
                pipeline.load_state(snapshot.state)
                after = snapshot.time
            except InputError as error:
                log.info("rebuilding from the journal's events: %s", error)
                pipeline = Pipeline(model, self._settings)
        feed(pipeline, history, after, until)
        return pipeline

    def restore(self, history: Sequence[Event], now: float, snapshot: Snapshot | None = None) -> Output:
        """Start again from `history`, which rings nothing. The output is only how the active alerts changed."""
        try:
            return self.adopt(self.model, self.build(self.model, history, now, snapshot), now)
        except Exception:
            return self._fall_back(now, now, ())

    def adopt(self, model: Model, pipeline: Pipeline, now: float) -> Output:
        self.model, self.failed_at = model, None
        if self.expecting_since is not None:
            pipeline.expect_readings(self.expecting_since, self._has_had_sensor)
            pipeline.advance(now)
        return self._switch_to(pipeline, now)

    def expect_readings(self, now: float, has_had_sensor: bool) -> None:
        """Start the no-data timer, unless a reading already has."""
        self.expecting_since, self._has_had_sensor = now, has_had_sensor
        self._watch.expect_readings(now, has_had_sensor)

    def recover(self, now: float) -> Output:
        """Try the pipeline again: with all recent history, or else without the part that made it throw."""
        history = self._history()
        since_failure = [event for event in history if self.failed_at is not None and event.known_at > self.failed_at]
        for_alerts = [event for event in history if event.kind in (Kind.CGM, Kind.METER, Kind.SNOOZE)]
        # An alert must not be lost along with the readings behind it.
        for events in (
            history,
            [*dict.fromkeys(for_alerts + since_failure)],
            [] if self.active_alerts else since_failure,
        ):
            # A pipeline that has forecast nothing has not shown that it works.
            if any(event.is_reading for event in events):
                try:
                    return self.adopt(self.model, self.build(self.model, events, now), now)
                except Exception:
                    log.debug("the pipeline still fails", exc_info=True)
        self.failed_at = now
        return Output()

    def _fall_back(
        self, now: float, settled_until: float, batch: Sequence[Event], withdrawn: Sequence[Event] = ()
    ) -> Output:
        log.exception("the pipeline failed; plain threshold alerts go on")
        self.failed_at = now
        watch, history = ThresholdWatch(self._settings), self._history()
        if self.expecting_since is not None:
            watch.expect_readings(self.expecting_since, self._has_had_sensor)
        feed(watch, history, -math.inf, settled_until)
        latest = watch.push(batch, now, withdrawn).alerts
        output = self._switch_to(watch, now)
        # An alert that sounds only once is already quiet among the active ones.
        sounded = {alert.kind for alert in latest if alert.sounds}
        output.alerts[:] = [alert for alert in output.alerts if alert.sounds or alert.kind not in sounded]
        told = {alert.kind for alert in output.alerts}
        output.alerts.extend(
            alert for alert in latest if alert.kind not in told and alert.state is not AlertState.CLEARED
        )
        return output

    def _switch_to(self, watch: Watch, now: float) -> Output:
        before, self.active_alerts = self.active_alerts, watch.active_alerts
        self._watch, self._now = watch, now
        return Output(alerts=changes(before, self.active_alerts, now))
