"""A hub in a guest, set up as a user would, with an emulated sensor, pump and phones around it."""

import asyncio
import csv
import json
import logging
import re
import time
from collections import defaultdict

from bumble.device import Device
from bumble.hci import Address
from bumble.host import Host
from bumble.transport.common import AsyncPipeSink

from tests.emulators.ble.cgm import MEASUREMENT, EmulatedCgm
from tests.emulators.ble.pump import EmulatedPump
from tests.emulators.phone import EmulatedPhone
from tests.system.radio import HUB_ADDRESS, Air, LegacyController, attach_hub_controller

PATIENCE_S = 300
ANSWER_WITHIN_S = 30
SENSOR_PASSKEY = 314159
# The standard service has at most one reading a minute, and the daemon runs at its real speed. To save waiting,
# readings may reach the hub up to this late, which is still fresh for a 5-minute sensor.
MAX_DELAY_MIN = 5
CONFIG_PATH = "/etc/glucose-edge/config.toml"
ALARMS_PATH = "/var/lib/glucose-edge/alarms"
CONFIG = f"""
state_dir = "/var/lib/glucose-edge"

[[source]]
type = "ble_cgm"
address = "F0:00:00:00:00:01"

[[source]]
type = "ble_pump"
address = "F0:00:00:00:00:02"

[alarm]
program = ["/bin/sh", "-c", "echo $GLUCOSE_EDGE_ALERT $(date +%s) >>{ALARMS_PATH}"]

[phone]
answer_within_seconds = {ANSWER_WITHIN_S}
"""
logger = logging.getLogger(__name__)


async def until(what, condition, every_s=0.1):
    """The first true value of `condition`, which may be a coroutine function."""
    logger.info("waiting until %s", what)
    deadline = time.monotonic() + PATIENCE_S
    while True:
        value = condition()
        if value := await value if asyncio.iscoroutine(value) else value:
            return value
        assert time.monotonic() < deadline, f"waited {PATIENCE_S} s until {what}"
        await asyncio.sleep(every_s)


class Bedroom:
    def __init__(self, guest):
        self.guest = guest
        self.air = Air()
        self.phones = []
        #: Everything that the sensor measured and the pump gave.
        self.readings_mgdl, self.boluses_u = [], []
        self._pump_lag_s = 3 * 3600
        self._last_minute = -1

    async def set_up(self):
        self.hub_controller = await attach_hub_controller(self.air, await self.guest.boot())
        await self.guest.run("systemctl start btattach bluetooth")
        await until("the adapter is on", self._is_powered, every_s=1)
        self.sensor = EmulatedCgm(self._device("F0:00:00:00:00:01"), passkey=SENSOR_PASSKEY)
        self.pump = EmulatedPump(self._device("F0:00:00:00:00:02"), clock=lambda: time.time() - self._pump_lag_s)
        for device in (self.sensor, self.pump):
            await device.start()
            await self.ctl(f"pair {device.address}", input=f"{SENSOR_PASSKEY}\n")
            self.air.take_out_of_range(self.controller_of(device))
        await self.guest.run(f"mkdir /etc/glucose-edge; cat >{CONFIG_PATH}", input=CONFIG)
        await self.guest.run("systemctl start glucose-edge")
        self.phone = await self.pair(self.new_phone("Parent"))

    async def _is_powered(self):
        return "Powered: yes" in await self.guest.run("timeout 20 bluetoothctl show", status=None)

    def _device(self, address):
        controller = LegacyController(address, link=self.air)
        return Device(address=Address(address), host=Host(controller, AsyncPipeSink(controller)))

    def controller_of(self, device):
        return next(controller for controller in self.air.controllers if controller.name == device.address)

    def new_phone(self, name):
        identity = f"F0:00:00:00:01:{len(self.phones):02X}"
        self.phones.append(EmulatedPhone(LegacyController(name, link=self.air), name, identity, HUB_ADDRESS))
        return self.phones[-1]

    # What the user does at the hub.

    async def ctl(self, words, **options):
        return await self.guest.run(f"edge-ctl {words}", **options)

    async def status(self):
        return json.loads(await self.ctl("status --json"))

    async def exported(self):
        """The journal's values, by kind."""
        values = defaultdict(list)
        for row in csv.DictReader((await self.ctl("export 2>/dev/null")).splitlines()):
            values[row["kind"]].append(float(row["value"]))
        return values

    async def exported_with_every_bolus(self):
        async def complete():
            exported = await self.exported()
            return len(exported["bolus"]) >= len(self.boluses_u) and exported

        return await until("the hub has every bolus", complete, every_s=2)

    async def local_alarms(self):
        """The last time that the alarm program ran for each kind of alert."""
        lines = (await self.guest.run(f"cat {ALARMS_PATH} 2>/dev/null", status=None)).splitlines()
        return {kind: int(at) for kind, at in map(str.split, lines)}

    async def daemon_log(self):
        return await self.guest.run("journalctl --sync; journalctl -u glucose-edge -o cat")

    async def open_pairing_window(self):
        """Starts `edge-ctl phone pair`, and returns the task that ends with it."""
        await until("the hub advertises", lambda: self.hub_controller.le_legacy_advertiser.enabled)
        await self.guest.run("rm -f /tmp/keyboard; mkfifo /tmp/keyboard; : >/tmp/screen")
        command = asyncio.create_task(self.ctl("phone pair <>/tmp/keyboard >/tmp/screen 2>&1", status=None))
        await self.on_screen("connect the phone")
        return command

    async def on_screen(self, pattern):
        async def shown():
            return re.search(pattern, await self.guest.run("cat /tmp/screen"))

        return await until(f"edge-ctl shows {pattern!r}", shown, every_s=0.5)

    async def type(self, line):
        await self.guest.run("cat >/tmp/keyboard", input=line + "\n")

    async def pair(self, phone):
        command = await self.open_pairing_window()
        await asyncio.wait_for(phone.connect(), PATIENCE_S)
        pairing = asyncio.create_task(phone.pair())
        assert (await self.on_screen(r"show (\d{6})\?"))[1] == await until("the phone shows a code", lambda: phone.code)
        await self.type("y")
        await asyncio.wait_for(pairing, PATIENCE_S)
        await command
        await self.on_screen(f"Paired {phone.identity}")
        await phone.disconnect()
        phone.start_app()
        await self.hears_the_hub(phone)
        return phone

    # What happens to the person.

    def fill_history(self, every_five_minutes_mgdl):
        for index, glucose_mgdl in enumerate(every_five_minutes_mgdl):
            self._store(glucose_mgdl, MAX_DELAY_MIN + 1 + 5 * (len(every_five_minutes_mgdl) - 1 - index))

    def bolus(self, units, minutes_ago=0):
        self._pump_lag_s = 60 * minutes_ago
        self.pump.history.bolus(units)
        self._pump_lag_s = 0
        self.boluses_u.append(units)

    async def reading_is_due(self):
        await until("the sensor's next minute", lambda: self.sensor.minute > self._last_minute)

    async def measure(self, glucose_mgdl):
        await self.reading_is_due()
        record = self._store(glucose_mgdl, min(MAX_DELAY_MIN, self.sensor.minute - self._last_minute - 1))
        await self.sensor.send_records(MEASUREMENT, record)

    def _store(self, glucose_mgdl, minutes_ago):
        record = self.sensor.store(glucose_mgdl, minutes_ago)
        self._last_minute = int.from_bytes(record[4:6], "little")
        self.readings_mgdl.append(glucose_mgdl)
        return record

    # What must follow.

    async def hears_the_hub(self, phone):
        before = len(phone.heartbeats)
        await until("the phone hears a heartbeat", lambda: phone.listening and len(phone.heartbeats) > before)

    async def phone_shows(self, glucose_mgdl):
        readings = self.phone.readings
        await until(f"the phone shows {glucose_mgdl}", lambda: readings and readings[-1].mgdl == glucose_mgdl)

    async def alert_on(self, phone, kind, state=None):
        def found():
            return next((a for a in phone.alerts if a.kind == kind and state in (None, a.state)), None)

        return await until(f"the phone gets {kind} {state or ''}", found)

    async def assert_nothing_lost(self):
        exported = await self.exported_with_every_bolus()
        assert (exported["bolus"], exported["cgm"]) == (self.boluses_u, self.readings_mgdl)
