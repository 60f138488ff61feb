"""A heart rate strap, whose measurements are encoded by bumble's own profile."""

from bumble.profiles.heart_rate_service import HeartRateService

from .peripheral import NOTIFY, Peripheral

MEASUREMENT = 0x2A37


class EmulatedStrap(Peripheral):
    NAME = "Emulated strap"
    SERVICE = 0x180D

    def __init__(self, device):
        super().__init__(device, secure=False)
        self.add_service(self.SERVICE, self.characteristic(MEASUREMENT, NOTIFY))

    async def beat(self, beats_per_min, contact=True):
        measurement = HeartRateService.HeartRateMeasurement(beats_per_min, contact, rr_intervals=[0.8])
        await self.notify(MEASUREMENT, bytes(measurement))
