"""Noticing readings that keep arriving late, or dated ahead, by one steady amount."""

from edge.alerts.readings import COPY_WITHIN_S, USUAL_INTERVAL_S
from edge.alerts.sensor import USELESS_AFTER_S, patience_for
from edge.contracts.alerts import AlertSettings
from edge.hub.clock import AGREES_WITHIN_S, SERIES_GAP_S
from edge.hub.witness import Witnesses

# With a reading's interval on top, this is as old as `no_data` lets a reading get by default.
MATTERS_S = 15 * 60.0
ON_TIME_S = 10 * 60.0
DELIVERIES = 3
FORGOTTEN_S = 3600.0


class LagWatch:
    """Works in elapsed time."""

    def __init__(self) -> None:
        self._witnesses = Witnesses()
        #: The source that is out of step, and by how much it leads.
        self._found: tuple[str, float] | None = None

    def hear(self, name: str, lead_s: float, elapsed: float) -> None:
        """The newest of the new readings from `name` is dated `lead_s` after the hub's time."""
        witness = self._witnesses.hear(name, lead_s, elapsed, AGREES_WITHIN_S)
        is_steady = witness.deliveries >= DELIVERIES and witness.keeps_pace
        # A slow second route costs nothing while another is on time.
        is_late = lead_s <= -MATTERS_S and not any(
            _is_on_time(other.lead_s) and elapsed - other.heard_at < SERIES_GAP_S for other in self._witnesses.values()
        )
        if is_steady and (is_late or lead_s > AGREES_WITHIN_S):
            self._found = name, witness.first_lead_s
        elif self._found and _is_on_time(lead_s) and (name == self._found[0] or self._found[1] < 0):
            self._found = None

    def message(self, elapsed: float) -> str | None:
        witness = self._witnesses.get(self._found[0]) if self._found else None
        if not self._found or not witness or elapsed - witness.heard_at > FORGOTTEN_S:
            self._found = None
            return None
        minutes = round(self._found[1] / 60)
        if minutes > 0:
            return f"One source dates its readings {minutes} min ahead; check its clock and the hub's"
        return f"Readings keep arriving {-minutes} min late, so alerts are late too; check the app and both clocks"

    def goes_stale(self, settings: AlertSettings) -> bool:
        """Whether each late reading is of use, but stale before the next comes. no_data then names the lag."""
        witness = self._witnesses.get(self._found[0]) if self._found else None
        if witness is None:
            return False
        interval_s = witness.spacing_s if witness.spacing_s >= COPY_WITHIN_S else USUAL_INTERVAL_S
        return patience_for(interval_s, settings) - interval_s <= -witness.lead_s < USELESS_AFTER_S


def _is_on_time(lead_s: float) -> bool:
    return -ON_TIME_S < lead_s <= AGREES_WITHIN_S
