"""What one source's dates say of the hub's clock, from one delivery to the next."""

from dataclasses import dataclass

# Deliveries closer together than this are pieces of one upload.
SEPARATE_S = 30.0
# A backlog that is being sent gains on the clock. Live readings keep pace with it, to within this share.
MAX_GAIN = 0.25
MAX_WITNESSES = 32


@dataclass(slots=True)
class Witness:
    """A run of deliveries whose newest readings were all about equally far ahead of the hub (behind, if negative)."""

    lead_s: float
    first_lead_s: float
    #: In elapsed time: the run's first delivery, its latest, and the latest that was counted.
    began_at: float
    heard_at: float
    counted_at: float
    deliveries: int = 1

    @property
    def spacing_s(self) -> float:
        return (self.counted_at - self.began_at) / max(self.deliveries - 1, 1)

    @property
    def keeps_pace(self) -> bool:
        return abs(self.lead_s - self.first_lead_s) <= MAX_GAIN * (self.heard_at - self.began_at)


class Witnesses(dict[str, Witness]):
    """By name. Apps choose these names, so only the most recently heard are kept."""

    def hear(self, name: str, lead_s: float, elapsed: float, within_s: float) -> Witness:
        """The run that this delivery continues, or else begins."""
        witness = self.pop(name, None)
        if witness is None or abs(lead_s - witness.first_lead_s) > within_s:
            witness = Witness(lead_s, lead_s, elapsed, elapsed, elapsed)
        witness.lead_s, witness.heard_at = lead_s, elapsed
        if elapsed - witness.counted_at > SEPARATE_S:
            witness.deliveries, witness.counted_at = witness.deliveries + 1, elapsed
        self[name] = witness
        if len(self) > MAX_WITNESSES:
            del self[next(iter(self))]
        return witness
