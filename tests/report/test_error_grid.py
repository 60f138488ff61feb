import error_grids
import numpy as np
import pytest

from edge.report.error_grid import ZONES, parkes_zones


def test_every_point_agrees_with_the_error_grids_package():
    # Off the whole numbers, because the package gives a point on a line now one zone and now the other.
    reading, forecast = (axis.ravel() for axis in np.meshgrid(np.arange(1.013, 550, 2), np.arange(1.57, 550, 2)))
    ours = parkes_zones(reading, forecast)
    theirs = (error_grids.parkes_error_zone_detailed(reading, forecast, 1) + 1) // 2

    # The package lists the last corner of each A/B line, but carries the line on straight past the corner before it.
    above = (reading > 280) & (forecast >= 380 + (reading - 280) * 170 / 150) & (forecast < 380 + (reading - 280) * 1.5)
    below = (
        (reading > 385)
        & (forecast <= 300 + (reading - 385) * 150 / 165)
        & (forecast > 300 + (reading - 385) * 155 / 215)
    )
    slivers = above | below
    assert np.array_equal(ours[~slivers], theirs[~slivers])
    assert set(ours[slivers]) == {1}
    assert set(theirs[slivers]) == {0}
    assert set(ours) == {0, 1, 2, 3, 4}


@pytest.mark.parametrize(
    ("reading", "forecast", "zone"),
    [(100, 100, "A"), (140, 169, "A"), (140, 170, "B"), (70, 110, "C"), (50, 125, "D"), (30, 300, "E"), (400, 60, "D"),
     (900, 900, "A"), (550, 449, "B"), (430, 549, "A")],
)  # fmt: skip
def test_corners_and_edges(reading, forecast, zone):
    assert ZONES[parkes_zones(np.array([reading], float), np.array([forecast], float))[0]] == zone
