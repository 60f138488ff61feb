"""When the presets that were not chosen would have warned, without replaying again."""

from collections.abc import Sequence
from dataclasses import replace

from edge.alerts.policy import low_soon_times
from edge.alerts.types import AlertSettings, Preset
from edge.forecast import Forecast
from edge.model import Model


class PresetComparison:
    def __init__(self, model: Model, settings: AlertSettings) -> None:
        self._model, self._settings = model, settings
        self._kept: list[Forecast] = []

    def add(self, forecast: Forecast) -> None:
        self._kept.append(forecast)

    def warnings(self, chosen: Sequence[float]) -> dict[Preset, Sequence[float]]:
        return {
            preset: chosen
            if preset is self._settings.preset
            else low_soon_times(self._kept, self._model, replace(self._settings, preset=preset))
            for preset in Preset
        }
