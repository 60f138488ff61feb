"""Documents as a running hub reads them: in its user's unit, and with a word on a finger stick that it cannot use."""

from collections import deque

from edge.contracts.errors import InputError
from edge.contracts.source import Link, Record
from edge.contracts.units import Units
from edge.nightscout.documents import Treatment, read_entry, read_treatment
from edge.nightscout.fields import Document, first_time
from edge.nightscout.glucose import StickInDoubtError
from edge.nightscout.meaning import ENTRY_TIMES, TREATMENT_TIMES, has_stick_in_doubt, is_deleted

# An older finger stick is history, which rings nothing.
DOUBT_MATTERS_FOR_S = 3600
DOUBTS_REMEMBERED = 100
STICK_IN_DOUBT = (
    "A finger stick from an app was not used, because it could be very low in mg/dL or very high in mmol/L. "
    "Look at the meter, and check the app's units"
)


class Reader:
    def __init__(self, units: Units) -> None:
        self._units = units
        self._told = deque[float](maxlen=DOUBTS_REMEMBERED)

    def entry(self, link: Link, document: Document) -> Record | None:
        try:
            return read_entry(document, self._units)
        except StickInDoubtError:
            self._tell_of_doubt(link, document, ENTRY_TIMES, 0.0)
            raise

    def treatment(self, link: Link, document: Document, now: float) -> Treatment:
        try:
            return read_treatment(document, now, self._units)
        finally:
            if has_stick_in_doubt(document, self._units):
                self._tell_of_doubt(link, document, TREATMENT_TIMES, now)

    def _tell_of_doubt(self, link: Link, document: Document, time_fields: tuple[str, ...], undated: float) -> None:
        """Once for each, however often it is sent or fetched."""
        try:
            time = first_time(document, *time_fields) or undated
        except InputError:
            return
        if time > link.now() - DOUBT_MATTERS_FOR_S and time not in self._told and not is_deleted(document):
            self._told.append(time)
            link.complain(STICK_IN_DOUBT, until_snoozed=True)
