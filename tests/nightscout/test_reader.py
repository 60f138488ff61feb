from unittest.mock import Mock

import pytest

from edge.contracts.source import Link
from edge.contracts.units import Units
from edge.nightscout.glucose import StickInDoubtError
from edge.nightscout.reader import STICK_IN_DOUBT, Reader

NOW = 1_790_000_000


@pytest.fixture
def link():
    return Mock(Link, now=lambda: NOW)


@pytest.mark.parametrize("mbg", [20, 22.0, "22", 34])
def test_a_whole_mbg_on_a_hub_in_mmol_claims_no_direction_and_the_user_is_told_once(link, mbg):
    reader = Reader(Units.MMOL)
    for _ in range(2):
        with pytest.raises(StickInDoubtError, match="very low in mg/dL or very high in mmol/L"):
            reader.entry(link, {"type": "mbg", "mbg": mbg, "date": NOW * 1000})
    link.complain.assert_called_once_with(STICK_IN_DOUBT, until_snoozed=True)


@pytest.mark.parametrize(
    ("units", "mbg", "label", "expected"),
    [
        (Units.MMOL, 22, "mg/dl", 22),
        (Units.MMOL, 22, "mmol", 396.35),
        (Units.MMOL, 35, None, 35),
        (Units.MGDL, 22, None, 22),
    ],
)
def test_an_mbg_that_is_not_in_doubt_is_used(link, units, mbg, label, expected):
    record = Reader(units).entry(link, {"mbg": mbg, "units": label, "date": NOW * 1000})
    assert record.event.value == pytest.approx(expected, abs=0.1)
    link.complain.assert_not_called()
