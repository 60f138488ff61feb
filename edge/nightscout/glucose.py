"""The unit of a glucose value. Apps leave it out or label it wrongly, and 22 is an emergency in either direction."""

from edge.contracts.errors import InputError
from edge.contracts.events import CODE_UNIT_IN_DOUBT, SENSOR_CODE_BELOW, SENSOR_LOW_MGDL
from edge.contracts.units import MGDL_PER_MMOL, Units
from edge.nightscout.fields import Document, text

XDRIP_LOW_MGDL = 38
# Meters read from 10 mg/dL and up to 33.3 mmol/L; sensors up to 27.8 mmol/L.
METER_LEAST_MGDL = 10
MMOL_BELOW = 35
SENSOR_MMOL_BELOW = 28


class UnitInDoubtError(InputError):
    """A value that is a low in one unit and a high in the other."""


class StickInDoubtError(UnitInDoubtError):
    pass


def sensor_mgdl(document: Document, value: float) -> float:
    """An `sgv`, which is in mg/dL unless it cannot be."""
    if value == XDRIP_LOW_MGDL:
        return SENSOR_LOW_MGDL
    if not 0 <= value < MMOL_BELOW or (value.is_integer() and value < SENSOR_CODE_BELOW):
        return value
    label = unit_label(document)
    if not value.is_integer():
        if label != "mmol":
            raise UnitInDoubtError("sgv must be in mg/dL")
        return _from_mmol(value)
    # An entry's label may be only the unit that the app displays, so "mmol" settles nothing here.
    # As a fault of the sensor, the value wakes the user and claims no direction.
    return value if label == "mg" or value >= SENSOR_MMOL_BELOW else CODE_UNIT_IN_DOUBT


def meter_mgdl(document: Document, value: float, name: str, units: Units = Units.MGDL) -> float:
    """A finger stick: an entry's `mbg`, which should be in mg/dL, or a treatment's `glucose`, which is in either.

    `units` are the user's. Only mmol/L is evidence, since mg/dL is also the setting of one who has chosen none.
    """
    label = unit_label(document)
    if not 0 < value < MMOL_BELOW:
        return value
    if label == "mmol":
        return _from_mmol(value)
    if value.is_integer() and value >= SENSOR_CODE_BELOW:
        # Nightscout defines `mbg` as mg/dL, but where the user's meter shows mmol/L, 22 may be its 22.0.
        if label == "mg" or (name == "mbg" and units is Units.MGDL):
            return value
        if name != "mbg" and units is Units.MMOL:
            return _from_mmol(value)
    elif name == "mbg":
        raise StickInDoubtError("mbg must be in mg/dL")
    elif not label or value < METER_LEAST_MGDL:
        return _from_mmol(value)
    raise StickInDoubtError(f"{name} may be very low in mg/dL or very high in mmol/L; send it with the right units")


def unit_label(document: Document) -> str:
    units = text(document, "units").lower()
    return next((label for label in ("mmol", "mg") if units.startswith(label)), "")


def _from_mmol(value: float) -> float:
    """Never so low as to be taken for a sensor's code."""
    return max(round(value * MGDL_PER_MMOL, 1), SENSOR_CODE_BELOW)
