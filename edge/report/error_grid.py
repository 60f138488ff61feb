"""The Parkes (consensus) error grid for type 1 diabetes: how much an error would matter, from A (not at all) to E."""

import numpy as np
from numpy.typing import NDArray

from edge.scoring.arrays import Floats

ZONES = "ABCDE"
GRID_MAX_MGDL = 550

Line = tuple[tuple[int, int], ...]
# The corners (reading, forecast) of the lines beyond which zones B, C, D and E begin, above the diagonal and below it.
UPPER_LINES: tuple[Line, ...] = (
    ((0, 50), (30, 50), (140, 170), (280, 380), (430, 550)),
    ((0, 60), (30, 60), (50, 80), (70, 110), (260, 550)),
    ((0, 100), (25, 100), (50, 125), (80, 215), (125, 550)),
    ((0, 150), (35, 155), (50, 550)),
)
LOWER_LINES: tuple[Line, ...] = (
    ((50, 0), (50, 30), (170, 145), (385, 300), (550, 450)),
    ((120, 0), (120, 30), (260, 130), (550, 250)),
    ((250, 0), (250, 40), (550, 150)),
)


def parkes_zones(reading_mgdl: Floats, forecast_mgdl: Floats) -> NDArray[np.int8]:
    """An index into ZONES for each pair. A point on a line gets the worse zone; one off the grid, its edge's."""
    reading = np.clip(reading_mgdl, 0, GRID_MAX_MGDL).astype(np.float64)
    forecast = np.clip(forecast_mgdl, 0, GRID_MAX_MGDL).astype(np.float64)
    zones = np.zeros(len(reading), np.int8)
    rounding = 1e-9
    for line in UPPER_LINES:
        xs, ys = zip(*line, strict=True)
        zones += forecast >= np.interp(reading, xs, ys, right=np.inf) - rounding
    for line in LOWER_LINES:
        # A lower line starts upright, so the reading is taken as a function of the forecast.
        xs, ys = zip(*line, strict=True)
        zones += reading >= np.interp(forecast, ys, xs, right=np.inf) - rounding
    return zones
