"""Settles glucose values that do not fit their file's unit. Misread, a high would ring as a low, or a low as a high."""

import numpy as np
from numpy.typing import NDArray

from edge.contracts.errors import InputError
from edge.contracts.events import CODE_UNIT_IN_DOUBT, KIND_ORDER, SENSOR_CODE_BELOW, Kind
from edge.contracts.units import MGDL_PER_MMOL, Units
from edge.recordings.collector import Collector
from edge.recordings.columns import nearest
from edge.recordings.numbers import HIGHEST_MMOL, to_mgdl
from edge.recordings.zones import Floats, Mask

# A sensor's reading settles a value that could be very low or very high, if it is this near and on that side.
_WITNESS_WITHIN_S = 30 * 60
_WITNESS_LOW_MGDL = 70
_WITNESS_HIGH_MGDL = 250
_METER_RANGE_MGDL = (20, 600)
_DEXCOM_CODES = (1, 2, 3, 5, 6, 9, 10, 12)
# Fewer whole values than this may all be real lows, or all be codes.
_TOO_MANY_TO_BE_CHANCE = 3


def settle_units(out: Collector) -> None:
    """Keep, convert or skip each doubtful value, or refuse the file. A skipped row's value becomes NaN."""
    kinds, values = np.asarray(out.kinds), np.asarray(out.values)
    glucose_count = int(np.count_nonzero(kinds <= KIND_ORDER[Kind.METER]))
    if out.impossible_glucose > max(glucose_count, 1):
        raise InputError("most glucose values are impossible in the unit given; correct the header or --input-units")
    rows, places = np.asarray(out.doubtful_rows, np.intp), np.asarray(out.doubtful_places)
    if not len(rows):
        return
    written, is_meter = values[rows], kinds[rows] == KIND_ORDER[Kind.METER]
    is_whole, is_tiny = written % 1 == 0, written < SENSOR_CODE_BELOW
    # The others are too large for the mmol/L that they were given in.
    given_in_mgdl = written < HIGHEST_MMOL
    witness = _sensor_beside(out, rows)
    beside_low, beside_high = witness < _WITNESS_LOW_MGDL, witness > _WITNESS_HIGH_MGDL
    fitting_count = glucose_count - len(rows) - out.limit_words

    def refuse(which: Mask, cause: str) -> InputError:
        out.place = int(places[which][0])
        return InputError(cause)

    if np.count_nonzero(~given_in_mgdl) > fitting_count:
        cause = "most glucose values are impossible in the unit given, mmol/L; correct the header or --input-units"
        raise refuse(~given_in_mgdl, cause)
    in_mmol = given_in_mgdl & ~is_whole & is_tiny
    unexplained = given_in_mgdl & (is_tiny | ~beside_low)
    sensor_in_mmol = unexplained & ~is_whole & ~is_meter
    if np.count_nonzero(sensor_in_mmol) > max(glucose_count / 10, 1):
        raise refuse(sensor_in_mmol, _like_mmol(out))
    # A replay must see what the hub saw, unless the file itself speaks against that.
    by_hub = _hub_could_hold(written, is_meter) & ~beside_high & (out.may_be_from_a_hub and not in_mmol.any())
    if not (fitting_count or by_hub.all()) and _all_look_like_mmol(written[unexplained], is_meter[unexplained], out):
        raise refuse(unexplained, _like_mmol(out))

    is_code = is_whole & is_tiny & ~is_meter
    is_low = ~is_tiny & (beside_low | (is_whole & ~beside_high & ~in_mmol.any()))
    keep = given_in_mgdl & (is_code | is_low | by_hub)
    is_shown_by_meters = _in_mgdl(written) >= _METER_RANGE_MGDL[0]
    convert = given_in_mgdl & is_meter & is_shown_by_meters & (in_mmol | (beside_high & ~is_tiny))
    # A laboratory can measure 40 mmol/L, but not beside a sensor that shows no high.
    as_mgdl = ~given_in_mgdl & is_whole & (written <= _METER_RANGE_MGDL[1]) & ~(beside_high & (written < 56))
    values[rows[convert]] = _in_mgdl(written[convert])
    values[rows[as_mgdl]] = [to_mgdl(value, Units.MGDL) for value in written[as_mgdl].tolist()]
    skip = ~(keep | convert | as_mgdl)
    values[rows[skip]] = np.nan
    for which, units in ((convert, Units.MMOL), (as_mgdl, Units.MGDL)):
        if count := int(which.sum()):
            where = f"{'first at ' * (count > 1)}{out.place_name} {places[which][0]}"
            out.note(f"read {count:,} as {units}: glucose that does not fit the file's unit ({where})")
    if skip.any():
        out.place = int(places[skip][0])
        out.skip("glucose that could be in mg/dL or in mmol/L", int(skip.sum()))
        out.place = 0


def _hub_could_hold(written: Floats, is_meter: Mask) -> Mask:
    """A known sensor code, or a finger stick that a meter showed in whole mg/dL or in tenths of mmol/L."""
    from_mmol = np.round(written / MGDL_PER_MMOL, 1) * MGDL_PER_MMOL
    is_stick = (written >= _METER_RANGE_MGDL[0]) & ((written % 1 == 0) | (np.abs(written - from_mmol) <= 0.05))
    return np.where(is_meter, is_stick, np.isin(written, (*_DEXCOM_CODES, CODE_UNIT_IN_DOUBT)))


def _in_mgdl(mmol: Floats) -> Floats:
    return np.array([to_mgdl(value, Units.MMOL) for value in mmol.tolist()])


def _sensor_beside(out: Collector, rows: NDArray[np.intp]) -> Floats:
    """The nearest sensor reading that is not itself in doubt, or NaN."""
    seconds, values = np.asarray(out.seconds), np.asarray(out.values)
    is_witness = (np.asarray(out.kinds) == KIND_ORDER[Kind.CGM]) & (values >= SENSOR_CODE_BELOW)
    is_witness[rows] = False
    witnesses = np.flatnonzero(is_witness)
    if not len(witnesses):
        return np.full(len(rows), np.nan)
    witnesses = witnesses[np.argsort(seconds[witnesses])]
    at = witnesses[nearest(seconds[witnesses], seconds[rows])]
    return np.where(np.abs(seconds[at] - seconds[rows]) <= _WITNESS_WITHIN_S, values[at], np.nan)


def _all_look_like_mmol(written: Floats, is_meter: Mask, out: Collector) -> bool:
    """For a file with no number that could only be mg/dL."""
    if (written % 1).any():
        return True
    if out.units is Units.MGDL:
        return False
    if not is_meter.any() and np.isin(written, _DEXCOM_CODES).all():
        return len(np.unique(written)) >= _TOO_MANY_TO_BE_CHANCE
    return out.unit_is_assumed or len(written) >= _TOO_MANY_TO_BE_CHANCE


def _like_mmol(out: Collector) -> str:
    if out.unit_is_assumed:
        return "glucose values look like mmol/L, but the file names no unit; give --input-units mmol/L or mg/dL"
    return "glucose should be in mg/dL, but values look like mmol/L; correct the values, the header or --input-units"
