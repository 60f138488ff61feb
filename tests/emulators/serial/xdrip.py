"""The local web service of xDrip+, as its documentation describes it."""

import contextlib
import hashlib

from aiohttp import web


class Xdrip:
    def __init__(self, secret=None):
        self.secret = secret
        self.readings = {}
        self.treatments = {}
        self.requests = []
        #: A route's whole answer, in place of the usual one.
        self.faults = {}

    async def _answer(self, request):
        self.requests.append((request.method, request.path, dict(request.query)))
        if request.headers.get("api-secret") != (self.secret and hashlib.sha1(self.secret.encode()).hexdigest()):
            return web.Response(status=403)
        if request.path in self.faults:
            return await self.faults[request.path]()
        count = int(request.query.get("count", 24))
        if request.path == "/sgv.json":
            newest = sorted(self.readings.items(), reverse=True)[: min(count, 1000)]
            entries = [
                {"date": int(time * 1000), "sgv": sgv, "type": "sgv", "units_hint": "mmol"} for time, sgv in newest
            ]
            return web.json_response(entries)
        if request.path == "/api/v1/treatments.json":
            newest = sorted(self.treatments.items(), key=lambda item: item[1], reverse=True)[: min(count, 100)]
            return web.json_response(
                [
                    {"_id": name, "created_at": int(time * 1000), "eventType": "<none>", "insulin": units, "carbs": 0}
                    for name, (time, units) in newest
                ]
            )
        return web.Response(status=404)

    @contextlib.asynccontextmanager
    async def serving(self):
        runner = web.ServerRunner(web.Server(self._answer, handler_cancellation=True), shutdown_timeout=0.1)
        await runner.setup()
        await web.TCPSite(runner, "127.0.0.1", 0).start()
        self.url = f"http://127.0.0.1:{runner.addresses[0][1]}"
        try:
            yield self
        finally:
            await runner.cleanup()
