"""Uploads over real HTTP to a whole daemon, and the server's limits."""

import asyncio
import gzip
import itertools
import json
import logging
from datetime import UTC, datetime

import aiohttp
import pytest

from edge.contracts.source import LinkError
from edge.daemon import upkeep
from edge.nightscout.body import MAX_BODY_BYTES
from firmware_bridge.sources import nightscout_api
from firmware_bridge.web import server, uploads
from tests.daemon.process import SECRET
from tests.emulators.serial.hub import NOW, until
from tests.firmware_bridge.web.site import HEADER, iso, profile, sgv

UUID = "a486879b-595f-46f7-bbc8-e20b11c1b9d3"


@pytest.mark.parametrize("route", ["entries", "entries/", "entries.json"])
async def test_entries_are_stored_as_one_batch_and_each_gets_an_id(site, route):
    entries = [sgv(0, 38), sgv(-300, 61.5), {"type": "mbg", "date": NOW * 1000, "mbg": 55}, {"type": "cal", "slope": 1}]
    status, answers = await site("POST", route, entries)
    assert status == 200
    assert [len(answer["_id"]) for answer in answers] == [24] * 4
    assert site.rows() == [(-300, "cgm", 61.5, None), (0, "cgm", 39, None), (0, "meter", 55, None)]
    assert len(site.batches) == 1


@pytest.mark.parametrize("secret", [None, "", SECRET, HEADER[:-1], HEADER + "0", "é" * 40])
async def test_nothing_is_served_or_stored_without_the_secret(site, secret):
    for method, route in [("POST", "entries"), ("GET", "entries"), ("GET", "status.json"), ("DELETE", "treatments/1")]:
        assert (await site(method, route, [sgv(0, 100)], secret=secret))[0] == 401
    assert site.batches == []


async def test_what_apps_ask_before_uploading(site):
    assert (await site("GET", "experiments/test", secret=HEADER.upper()))[0] == 200
    assert (await site("GET", "status.json"))[1]["serverTimeEpoch"] == NOW * 1000
    assert await site("GET", "treatments?count=100") == (200, [])
    status, answers = await site("POST", "devicestatus", [{"uploader": {"battery": 50}}] * 2)
    assert (status, len(answers)) == (200, 2)
    assert (await site("GET", "/api/v4/version"))[0] == 404


async def test_a_flood_of_wrong_secrets_is_slowed_and_does_not_shut_the_phone_out(site, caplog):
    await site("GET", "status.json")
    statuses = [(await site("GET", "status.json", secret="guess"))[0] for _ in range(100)]
    assert set(statuses) == {401, 429}
    assert (await site("POST", "entries", [sgv(0, 50)]))[0] == 200
    assert len(caplog.records) == 2


async def test_success_only_once_stored(site):
    dose = {"uuid": UUID, "insulin": 2, "created_at": iso(0)}
    with site.failing_disk(reads_too=True):
        assert (await site("POST", "entries", [sgv(0, 50)]))[0] == 503
        assert (await site("PUT", "treatments", dose))[0] == 503
        assert (await site("DELETE", "treatments/abc"))[0] == 503
        assert (await site("DELETE", "entries?find[sgv]=1"))[0] == 503
        assert (await site("GET", "treatments"))[0] == 503
        assert [entry["sgv"] for entry in await site.get("entries")] == [50]
        assert "urgent_low" in site.active()
        assert "bolus" in {event.kind for event in site.daemon.hub.archive.recent()}
    assert (await site("PUT", "treatments", dose))[0] == 200
    assert site.rows("bolus") == [(0, "bolus", 2, None)]
    with site.failing_disk():
        assert (await site("POST", "entries", [sgv(60, 50)]))[0] == 503
        assert [one["uuid"] for one in await site.get("treatments")] == [UUID]


async def test_a_bad_document_does_not_cost_its_neighbours(site):
    good = [json.dumps(sgv(seconds, 100)) for seconds in (-600, 0)]
    bad = ['{"sgv":"high","date":1790000000000}', "7", '{"sgv": 9 9}', '{"sgv":NaN,"date":1e400}', '{"sgv":100}']
    juggluco = '{"sgv":70,"date":1789999700000,"delta":-nan}'
    status, answers = await site("POST", "entries", f"[{','.join([good[0], *bad, juggluco, good[1]])}]")
    assert status == 200
    assert ["error" in answer for answer in answers] == [False, True, True, True, True, True, False, False]
    assert [row[2] for row in site.rows()] == [100, 70, 100]
    status, [answer] = await site("POST", "entries", [sgv(0, 5.5)])
    assert (status, answer["error"]) == (200, "sgv must be in mg/dL")
    assert await site("POST", "entries", "[7]") == (400, {"status": 400, "message": "a document must be a JSON object"})
    # xDrip+ would send this one for ever, and none after it.
    status, answer = await site("PUT", "treatments", {"insulin": 9000, "created_at": iso(0)})
    assert (status, answer["error"]) == (200, "bolus must be from 0 to 300 U")
    assert ([one["insulin"] for one in await site.get("treatments")], site.rows("bolus")) == ([9000], [])


async def test_xdrip_edits_a_treatment_and_deletes_it_after_a_restart(site):
    dose = {"_id": UUID.replace("-", "")[:24], "uuid": UUID, "eventType": "<none>", "created_at": iso(-60)}
    await site("PUT", "treatments", {**dose, "insulin": 4, "carbs": 40})
    assert site.rows() == [(-60, "bolus", 4, None), (-60, "carbs", 40, None)]
    await site("PUT", "treatments", {**dose, "insulin": 3, "carbs": 0, "created_at": iso(-120)})
    assert site.rows() == [(-120, "bolus", 3, None)]
    await site.restart()
    assert await site("GET", "treatments.json?find[uuid]=another") == (200, [])
    _, [found] = await site("GET", f"treatments.json?find[uuid]={UUID}")
    assert found["_id"] == dose["_id"]
    assert (await site("DELETE", f"treatments/{found['_id']}"))[0] == 200
    assert await site("GET", f"treatments.json?find[uuid]={UUID}") == (200, [])
    assert site.rows() == []


async def test_loop_posts_again_edits_and_deletes(site):
    bolus = {"eventType": "Correction Bolus", "created_at": iso(-90), "syncIdentifier": "b1", "programmed": 3}
    carbs = {"eventType": "Carb Correction", "created_at": iso(-90), "syncIdentifier": "c1", "absorptionTime": 180}
    _, answers = await site("POST", "treatments", [{**bolus, "insulin": 3, "duration": 2}, {**carbs, "carbs": 30}])
    await site("POST", "treatments", [{**bolus, "insulin": 1.2, "duration": 0.8}])
    await site("PUT", "treatments", {**carbs, "_id": answers[1]["_id"], "carbs": 45, "created_at": iso(-30)})
    assert site.rows() == [(-90, "bolus", 1.2, None), (-30, "carbs", 45, 180)]
    await site("DELETE", f"treatments/{answers[1]['_id']}")
    assert site.rows() == [(-90, "bolus", 1.2, None)]


async def test_juggluco_ids_that_differ_only_at_the_end_stay_apart(site):
    ids = [f"0fff1234-5678-9abc-def0-{position}fffffffffff" for position in (1, 2)] + ["ba0e3bbbbbbbbbbbbbbbbbbb"]
    for index, name in enumerate(ids):
        await site("PUT", "treatments", {"_id": name, "created_at": iso(-index), "carbs": None, "insulin": index + 1})
    await site("DELETE", f"treatments/{ids[0]}")
    assert [row[2] for row in site.rows()] == [3, 2]


async def test_a_treatment_answers_to_each_of_its_ids(site):
    await site("POST", "treatments", {"identifier": "one", "_id": "two", "insulin": 1, "created_at": iso(0)})
    await site("PUT", "treatments", {"_id": "two", "insulin": 2, "created_at": iso(0)})
    assert site.rows() == [(0, "bolus", 2, None)]
    await site("DELETE", "treatments/two")
    assert site.rows() == []


async def test_reading_back_and_deleting_by_query(site):
    _, answers = await site("POST", "entries", [sgv(-300 * age, 100 + age) for age in range(15)])
    assert [entry["sgv"] for entry in (await site("GET", "entries/sgv.json"))[1]] == list(range(100, 110))
    assert [entry["sgv"] for entry in (await site("GET", "entries/current"))[1]] == [100]
    assert len((await site("GET", f"entries.json?count=99&find[dateString][$gte]={iso(-600)}"))[1]) == 3
    assert len((await site("GET", "entries.json?find[sgv][$gt]=112"))[1]) == 2
    for route in ("entries?count=-1", "entries?find[sgv][$where]=1", "entries?find[date]=noon"):
        assert (await site("GET", route))[0] == 400
    assert (await site("DELETE", "entries"))[0] == 400
    await site("DELETE", f"entries/{answers[0]['_id']}")
    await site("DELETE", f"entries?find[date][$lt]={int(NOW - 600) * 1000}")
    assert [row[2] for row in site.rows()] == [102, 101]


async def test_the_schedule_goes_on_after_a_restart_with_no_upload(site, monkeypatch):
    assert (await site("POST", "profile", [profile(("00:00", 1.0), ("15:00", 0.6))]))[0] == 200
    monkeypatch.setattr(nightscout_api, "SCHEDULE_CHECK_S", 0.01)
    await site.restart()
    site.system.true_time += 3000
    await until(lambda: len(site.rows()) == 2)
    await site("POST", "treatments", {"eventType": "Temp Basal", "percent": -50, "duration": 30})
    assert [row[::2] for row in site.rows()] == [(-3600, 1.0), (2800, 0.6), (3000, 0.3)]


async def test_jugglucos_largest_backfill_fits(site):
    extra = {"device": "3MH00ABCDEF", "dateString": "2026-09-21T16:13:20.000+0200", "filtered": 100000, "rssi": 100}
    body = json.dumps([sgv(-60 * age - 4 * 86_400 * bool(age), 100, **extra) for age in range(10_440)]).encode()
    status, answers = await site("POST", "entries", gzip.compress(body, 1), Content_Encoding="gzip")
    assert (status, len(answers), len(site.rows())) == (200, 10_440, 10_440)
    assert (await site("GET", "entries/current.json"))[1][0]["date"] == NOW * 1000


async def test_bodies_past_the_limits_are_refused_and_the_server_goes_on(site):
    async def endless():
        for _ in range(MAX_BODY_BYTES // 2**20 + 1):
            yield b" " * 2**20

    bomb = gzip.compress(b" " * (MAX_BODY_BYTES + 1), 1)
    assert (await site("POST", "entries", bomb, Content_Encoding="gzip"))[0] == 413
    assert (await site("POST", "entries", endless()))[0] == 413
    for body, encoding in [(b"[" * 10_000, ""), (b"[]", "gzip"), (b"[]", "br"), (b"", ""), (b'[{"sgv":1', "")]:
        assert (await site("POST", "entries", body, Content_Encoding=encoding))[0] == 400
    assert site.batches == []
    assert (await site("POST", "entries", sgv(0, 100)))[0] == 200


async def test_stalled_and_idle_connections_do_not_hold_up_the_phone(site, monkeypatch, caplog):
    monkeypatch.setattr(server, "MAX_CONNECTIONS", 4)
    await site.restart()
    caplog.set_level(logging.DEBUG)
    head = f"POST /api/v1/entries HTTP/1.1\r\nHost: hub\r\napi-secret: {HEADER}\r\n"
    openings = ["", "", "", f"{head}Content-Length: 99\r\n\r\n[", f"{head}api-secret {HEADER}\r\n\r\n", "", ""]
    links = []
    for opening in openings:
        links.append(await asyncio.open_connection("127.0.0.1", site.port))
        links[-1][1].write(opening.encode())
    assert (await site("POST", "entries", [sgv(0, 50)]))[0] == 200
    assert await links[0][0].read() == b""
    assert HEADER not in caplog.text
    for _, writer in links:
        writer.close()


async def test_a_port_in_use_is_named(site):
    with pytest.raises(LinkError, match=f"127.0.0.1:{site.port}: Address already in use"):
        await server.serving(server.Address("127.0.0.1", site.port), None).__aenter__()


async def test_py_nightscout_reads_what_was_uploaded(site):
    nightscout = pytest.importorskip("py_nightscout")
    await site("POST", "entries", [sgv(-300, 120, delta=-2), sgv(0, 108)])
    await site("POST", "treatments", [{"eventType": "Meal Bolus", "insulin": 4, "carbs": 40, "created_at": iso(0)}])
    uploaded = profile(("00:00", 0.8))
    uploaded["store"]["D"]["timezone"] = "Europe/Berlin"
    await site("POST", "profile", uploaded)
    api = nightscout.Api(f"http://127.0.0.1:{site.port}", api_secret=SECRET)
    moment = datetime.fromtimestamp(NOW, UTC)
    assert (await api.get_server_status()).status == "ok"
    readings = [(one.sgv, one.delta, one.date.timestamp()) for one in await api.get_sgvs()]
    assert readings == [(108, -12, NOW), (120, -2, NOW - 300)]
    assert [(one.insulin, one.carbs, one.created_at) for one in await api.get_treatments()] == [(4, 40, moment)]
    in_force = (await api.get_profiles()).get_profile_definition_active_at(moment)
    assert in_force.get_default_profile().basal.value_at_date(moment) == 0.8
    assert [status.device for status in await api.get_devices_status()] == ["glucose-edge"]
    with pytest.raises(aiohttp.ClientResponseError, match="401"):
        await nightscout.Api(f"http://127.0.0.1:{site.port}", api_secret="wrong").get_sgvs()


async def test_history_goes_newest_first_and_is_answered_in_the_order_sent(site):
    entries = [sgv(-300 * age, 100) for age in reversed(range(1500))]
    _, answers = await site("POST", "entries", entries)
    spans = [sorted(record.event.time for record in batch) for batch in site.batches]
    assert spans[0][-1] == NOW
    assert max(map(len, spans)) <= 512
    assert all(later[-1] < earlier[0] for earlier, later in itertools.pairwise(spans))
    assert [int(answer["_id"][10:], 16) for answer in answers] == [entry["date"] for entry in entries]


@pytest.mark.parametrize("order", [list, reversed])
async def test_a_fresh_reading_at_the_end_of_a_long_upload_goes_before_the_rest_is_read(site, monkeypatch, order):
    monkeypatch.setattr(uploads, "SURVEYED_AT_ONCE", 100)
    _, answers = await site("POST", "entries", [sgv(-300 * age, 100 - age % 50) for age in order(range(300))])
    assert sorted(record.event.time - NOW for record in site.batches[0]) == list(range(-3600, 1, 300))
    assert len(answers) == len(site.rows()) == 300


async def test_in_a_long_upload_the_last_version_counts_and_every_id_is_kept(site):
    doses = [{"_id": f"d{age}", "uuid": f"u{age}", "insulin": 1, "created_at": iso(-300 * age)} for age in range(1200)]
    versions = [{"_id": "meal", "carbs": grams, "created_at": iso(at)} for grams, at in [(10, -(10**6)), (20, 0)]]
    await site("POST", "treatments", doses + versions)
    assert site.rows("carbs") == [(0, "carbs", 20, None)]
    await site.restart()
    assert len((await site("GET", "treatments?find[uuid]=u1199"))[1]) == 1


@pytest.mark.parametrize(
    ("route", "low"), [("entries", sgv(0, 45)), ("treatments", {"eventType": "BG Check", "glucose": 45})]
)
async def test_a_low_passes_an_upload_that_is_held_up(site, route, low):
    submit, held, release = site.api.submit, asyncio.Event(), asyncio.Event()

    async def stall_on_history(records):
        if any(record.event and record.event.time < NOW - 86_400 for record in records):
            held.set()
            await release.wait()
        return await submit(records)

    site.api.submit = stall_on_history
    doses = json.dumps([{"insulin": 1, "created_at": iso(-300 * age)} for age in range(1000)]).encode()
    history = asyncio.create_task(site("POST", "treatments", gzip.compress(doses), Content_Encoding="gzip"))
    await held.wait()
    fresh = asyncio.create_task(site("POST", route, gzip.compress(json.dumps(low).encode()), Content_Encoding="gzip"))
    await until(lambda: site.rows("cgm", "meter"))
    release.set()
    assert [(await upload)[0] for upload in (history, fresh)] == [200, 200]
    assert [row[2] for row in site.rows("cgm", "meter")] == [45]


async def test_a_flood_is_refused_and_locks_no_reading_out(site):
    flood, stick = [{"carbs": 5}] * 2000, {"eventType": "BG Check", "glucose": 45}
    status, answer = await site("POST", "treatments", flood)
    assert (status, site.rows()) == (413, [])
    assert "more than 100 documents are dated in one minute" in answer["message"]
    await site("POST", "treatments", [*flood, stick, {"insulin": 2, "created_at": iso(-600)}])
    await site("POST", "entries", [sgv(0, 100)] * 200 + [sgv(1, 50), sgv(2, 5), sgv(3, 100)])
    assert [row[1:3] for row in site.rows()] == [("bolus", 2), ("cgm", 50), ("meter", 45)]


async def test_a_flood_in_many_requests_is_cut_off_too(site):
    meals = [{"_id": f"m{number}", "carbs": 5, "created_at": iso(0)} for number in range(101)]
    assert (await site("POST", "treatments", meals[:100]))[0] == 200
    assert (await site("POST", "treatments", meals[100]))[0] == 413
    assert (await site("POST", "treatments", meals[0] | {"carbs": 6}))[0] == 200
    assert (await site("POST", "treatments", {"eventType": "BG Check", "glucose": 45}))[0] == 200
    assert (len(site.rows("carbs")), len(site.rows("meter"))) == (100, 1)


async def test_a_document_too_deep_or_too_large_is_refused_alone(site):
    deep, large = sgv(-300, 90, more=json.loads("[" * 40 + "]" * 40)), sgv(-600, 90, notes="x" * 2**19)
    status, answers = await site("POST", "entries", [deep, sgv(0, 45), large])
    assert (status, site.rows()) == (200, [(0, "cgm", 45, None)])
    assert "nested" in answers[0]["error"]
    assert "512 KiB" in answers[2]["error"]


async def test_a_finger_stick_of_doubtful_unit_is_named_and_its_dose_is_kept(site):
    status, [answer] = await site("POST", "treatments", {"glucoseType": "Finger", "glucose": 22, "insulin": 6})
    assert (status, site.rows()) == (200, [(0, "bolus", 6, None)])
    assert "very low in mg/dL or very high in mmol/L" in answer["error"]
    assert site.active() == {"hub_fault"}


async def test_two_sensors_at_one_moment_stay_apart(site):
    _, answers = await site("POST", "entries", [sgv(0, 45, device="A"), sgv(0, 100, device="B")])
    assert {(entry["device"], entry["sgv"]) for entry in await site.get("entries")} == {("A", 45), ("B", 100)}
    await site("DELETE", f"entries/{answers[1]['_id']}")
    assert site.rows() == [(0, "cgm", 45, None)]


@pytest.mark.parametrize(
    ("route", "stick"),
    [("entries", {"type": "mbg", "mbg": 22.5}), ("treatments", {"eventType": "BG Check", "glucose": 22})],
)
async def test_a_fresh_finger_stick_of_doubtful_unit_rings_once_until_it_is_snoozed(site, route, stick):
    await site("POST", route, stick | {"date": iso(-7200)})
    assert site.active() == set()
    assert (await site("POST", route, stick | {"date": iso(-60)}))[0] == 200
    assert (site.active(), site.rows()) == ({"hub_fault"}, [])
    assert "Look at the meter" in site.daemon.view.status()["faults"][0]
    await site.daemon.actions.snooze()
    await site("POST", route, stick | {"date": iso(-60)})
    assert site.active() == set()


@pytest.mark.parametrize(
    ("sent", "kept"),
    [
        ({"insulin": 7, "glucose": "HI"}, [("bolus", 7)]),
        ({"insulin": 7, "carbs": "15g", "glucose": 45}, [("bolus", 7), ("meter", 45)]),
        ({"insulin": "lots", "carbs": 15, "glucose": 45}, [("meter", 45)]),
        ({"insulin": "lots", "carbs": 15}, []),
    ],
)
async def test_an_unreadable_part_costs_neither_the_dose_nor_the_finger_stick(site, sent, kept):
    _, [answer] = await site("POST", "treatments", {"glucoseType": "Finger", **sent})
    assert "must be a number" in answer["error"]
    assert sorted(row[1:3] for row in site.rows()) == kept
    assert ("urgent_low" in site.active()) == (sent.get("glucose") == 45)


@pytest.mark.parametrize("kept", [("_id",), ("identifier",), ("_id", "sgv", "date"), ("sgv", "date", "device")])
async def test_an_entry_marked_invalid_is_withdrawn_by_whatever_names_it(site, kept):
    _, [entry, _] = await site("POST", "entries", [sgv(0, 45, device="A", identifier="a"), sgv(-300, 99, device="A")])
    _, [answer] = await site("POST", "entries", {name: entry[name] for name in kept} | {"isValid": False})
    assert "error" not in answer
    assert site.rows() == [(-300, "cgm", 99, None)]


async def test_an_entry_stored_without_its_sensor_is_found_by_the_id_that_a_repeat_gets(site):
    await site("POST", "entries", sgv(0, 100))
    _, [answer] = await site("POST", "entries", sgv(0, 100, device="G7"))
    assert [one["sgv"] for one in await site.get(f"entries/{answer['_id']}")] == [100]
    assert (await site("PATCH", f"/api/v3/entries/{answer['_id']}", {"isValid": False}))[0] == 200
    assert site.rows() == []


async def test_a_long_upload_gives_its_memory_back_once_at_its_end(site, monkeypatch):
    released = []
    monkeypatch.setattr(upkeep, "release_memory", lambda: released.append(len(site.batches)))
    site.daemon.hub.has_done_large_job = False
    await site("POST", "entries", [sgv(-4 * 86_400 - 300 * age, 100) for age in range(1700)])
    site.system.true_time += 5
    site.daemon.upkeep.tick()
    assert released == [5]
