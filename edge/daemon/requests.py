"""What the daemon does for each `edge-ctl` command."""

import asyncio
import base64
from collections.abc import Sequence
from typing import TYPE_CHECKING

from edge.alerts.types import AlertKind
from edge.daemon.config import parse_glucose
from edge.daemon.control import Handler
from edge.daemon.hub import Hub
from edge.daemon.models import install_model
from edge.daemon.sources import SourceRunner
from edge.daemon.status import Json, describe_alert, describe_hub, describe_what_if, iso_time
from edge.errors import InputError
from edge.events import SENSOR_CODE_BELOW, Event, Kind

if TYPE_CHECKING:
    from edge.daemon.phone import PhoneLink


def handlers_for(hub: Hub, sources: Sequence[SourceRunner], phone: "PhoneLink | None") -> dict[str, Handler]:
    installing = asyncio.Lock()

    async def status(request: Json) -> Json:
        return describe_hub(hub, sources) | {"phone": phone and phone.describe()}

    async def snooze(request: Json) -> Json:
        kind = AlertKind(request["kind"]) if request["kind"] else None
        kinds = [alert.kind for alert in hub.active_alerts if kind in (None, alert.kind)]
        stored = await hub.snooze(kind, request["minutes"])
        alerts = [describe_alert(hub, alert) for alert in hub.active_alerts if alert.kind in kinds]
        return {"kinds": kinds, "alerts": alerts, "stored": stored}

    async def log(request: Json) -> Json:
        kind, value = Kind(request["kind"]), request["value"]
        if kind is Kind.METER:
            value, _ = parse_glucose(value, hub.config.alerts.units)
            if value < SENSOR_CODE_BELOW:
                raise InputError(f"a finger stick must be at least {hub.config.alerts.units.show(SENSOR_CODE_BELOW)}")
        event = Event(hub.now() - 60 * request["minutes_ago"], kind, value, request["minutes"])
        stored = await hub.log(event)
        time = iso_time(event.time, hub.config.utc_offset_s(event.time))
        return {"value": value, "time": time, "units": hub.config.alerts.units, "stored": stored}

    async def undo(request: Json) -> Json:
        event, stored = await hub.undo()
        time = iso_time(event.time, event.utc_offset_s)
        units = hub.config.alerts.units
        return {"kind": event.kind, "value": event.value, "time": time, "units": units, "stored": stored}

    async def what_if(request: Json) -> Json:
        now, units = hub.now(), hub.config.alerts.units
        time = now + 60 * request["minutes_ahead"]
        per_unit, per_gram = (
            None if request[name] is None else units.to_mgdl(request[name])
            for name in ("insulin_effect", "carb_effect")
        )
        events = [Event(time, Kind(kind), value, minutes) for kind, value, minutes in request["events"]]
        answer = hub.forecaster.pipeline.what_if(events, now, insulin_mgdl_per_u=per_unit, carbs_mgdl_per_g=per_gram)
        return describe_what_if(hub, answer)

    async def test_alert(request: Json) -> Json:
        hub.faults.test()
        return {"has_program": bool(hub.config.alarm.program)}

    async def install(request: Json) -> Json:
        async with installing:
            model = await install_model(hub, None if request["data"] is None else base64.b64decode(request["data"]))
        return {"name": model.name, "checksum": model.checksum}

    async def no_phone(request: Json) -> Json:
        raise InputError("the phone service is off; add a [phone] table to the configuration and restart the daemon")

    return {
        "phone": phone.handle if phone else no_phone,
        "status": status,
        "snooze": snooze,
        "log": log,
        "undo": undo,
        "what-if": what_if,
        "test-alert": test_alert,
        "install-model": install,
    }
