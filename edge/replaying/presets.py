"""When each preset would have warned, from one replay: the forecasts are the same for all of them."""

from collections.abc import Iterable
from dataclasses import replace

from edge.alerts.policy import AlertPolicy
from edge.alerts.types import Alert, AlertKind, AlertSettings, AlertState, Preset
from edge.errors import InputError
from edge.events import Event, Kind, check_event
from edge.model import Model
from edge.pipeline import Output, Pipeline
from edge.pipeline.pipeline import MAX_AHEAD_S

_FOR_THE_POLICY = (Kind.CGM, Kind.METER, Kind.SNOOZE)


def warning_times(alerts: Iterable[Alert]) -> list[float]:
    return [alert.time for alert in alerts if alert.kind is AlertKind.LOW_SOON and alert.state is AlertState.RAISED]


class ComparingPipeline(Pipeline):
    """Also runs the other presets' alert policies, on the same backfill, gaps and snoozes as its own."""

    def __init__(self, model: Model, settings: AlertSettings) -> None:
        super().__init__(model, settings)
        self._other_policies = {
            preset: AlertPolicy(model, replace(settings, preset=preset), self.estimate)
            for preset in Preset
            if preset is not settings.preset
        }
        #: When each of the other presets raised low_soon.
        self.other_warnings: dict[Preset, list[float]] = {preset: [] for preset in self._other_policies}

    def push(self, events: Iterable[Event], now: float, withdrawn: Iterable[Event] = ()) -> Output:
        events = list(events)
        # First, so that estimates in a gap are made before the reading that ends it is known.
        for preset, policy in self._other_policies.items():
            self.other_warnings[preset] += warning_times(policy.advance(now))
        output = super().push(events, now, withdrawn)
        taken = [event for event in events if event.kind in _FOR_THE_POLICY and _is_accepted(event, now)]
        if taken:
            readings = list(zip((event for event in taken if event.is_reading), output.forecasts, strict=True))
            signals = [event for event in taken if not event.is_reading]
            for preset, policy in self._other_policies.items():
                self.other_warnings[preset] += warning_times(policy.take(readings, signals, now))
        return output


def _is_accepted(event: Event, now: float) -> bool:
    try:
        check_event(event)
    except InputError:
        return False
    return event.time <= now + MAX_AHEAD_S
