"""The recursion against direct convolution with the kernel."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, signal, stats

from edge.core import Response

doses = st.lists(st.tuples(st.floats(0, 400), st.floats(0, 100)), min_size=1, max_size=30)


def kernel(age_min, peak_min):
    rate = 2 / peak_min
    return rate**3 * age_min**2 * np.exp(-rate * age_min) / 2


def left(age_min, peak_min):
    return stats.gamma.sf(age_min, 3, scale=peak_min / 2)


@given(doses, st.floats(10, 600))
def test_irregular_doses_match_direct_convolution(steps, peak_min):
    response = Response(peak_min)
    for minutes, amount in steps:
        response.add(amount)
        response.advance(minutes)
    minutes, amounts = np.array(steps).T
    ages = np.cumsum(minutes[::-1])[::-1]
    assert response.activity_per_min == pytest.approx(amounts @ kernel(ages, peak_min), rel=1e-9, abs=1e-12)
    assert response.on_board == pytest.approx(amounts @ left(ages, peak_min), rel=1e-9, abs=1e-12)


@pytest.mark.parametrize("afterwards_min", [0, 17.5, 300])
def test_an_infusion_matches_the_integral_whether_told_ahead_or_afterwards(afterwards_min):
    ahead, reported = Response(65), Response(65)
    for minutes in (1, 22.25, 66.75):
        ahead.advance(minutes, 3 / 90)
    reported.add(3, 90)
    for response in (ahead, reported):
        response.advance(afterwards_min)
        for measured, shape in ((response.activity_per_min, kernel), (response.on_board, left)):
            integral = integrate.quad(shape, afterwards_min, afterwards_min + 90, args=(65,))[0]
            assert measured == pytest.approx(integral * 3 / 90, rel=1e-8)


def test_a_series_on_a_grid_matches_scipy():
    amounts = np.where(np.random.default_rng(1).random(3000) < 0.02, 5.0, 0.0)
    activity = np.empty(3000)
    Response(65).series(np.full(3000, 5.0), amounts, activity)
    assert activity == pytest.approx(signal.convolve(amounts, kernel(np.arange(3000) * 5.0, 65))[:3000], abs=1e-12)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_non_finite_input_is_refused_and_changes_nothing(bad):
    response = Response(65)
    response.add(4, 30)
    before = response.activity_per_min, response.on_board
    for call in (lambda: response.add(bad), lambda: response.advance(bad), lambda: response.advance(5, bad)):
        with pytest.raises(ValueError, match="refused"):
            call()
    assert (response.activity_per_min, response.on_board) == before
