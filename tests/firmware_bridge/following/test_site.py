from itertools import pairwise

import pytest
from aiohttp import web

from edge.contracts.source import PUMP_SEEN_NOTE
from firmware_bridge.following import listing
from tests.emulators.serial.hub import NOW
from tests.emulators.services import PASSWORD, TOKEN, Site, answering

FLAT = {"mills": 0, "store": {"Default": {"timezone": "UTC", "basal": [{"time": "00:00", "value": 1}]}}}


@pytest.fixture
async def site(hub, settings):
    async with Site(hub.now).serving() as site:
        site.readings = {NOW - 20 - 300 * age: 100 for age in range(30)}
        for number in (1, 2, 3):
            site.treat(f"dose {number}", NOW - 1000 * number, insulin=number)
        site.settings = lambda secret=TOKEN, **keys: settings("nightscout_site", site, secret, **keys)
        yield site
    assert {method for _, method, *_ in site.requests} == {"GET"}
    assert TOKEN not in str(site.requests)


def doses(hub):
    return [row[2] for row in hub.rows("bolus")]


def news_times(site):
    asked = [(time, query.get("find[date][$gte]")) for time, _, _, query in site.requests]
    return [time for time, since in asked if since == str(round((time - 1800) * 1000))]


@pytest.mark.parametrize("most", [7, 1000])
async def test_history_is_paged_through_tied_times_after_the_newest_readings(hub, site, monkeypatch, most):
    monkeypatch.setattr(listing, "PAGE_DOCUMENTS", 10)
    site.most = most
    for number in range(40):
        site.treat(f"meal {number}", NOW - 4000 * (number // 3), carbs=number + 1)
    async with hub.following(site.settings()):
        assert hub.batches[0][-1].event.time == NOW - 20
        assert [len(hub.rows(kind)) for kind in ("cgm", "bolus", "carbs")] == [30, 3, 40]


async def test_readings_come_within_30_s_and_nothing_is_submitted_twice(hub, site):
    site.readings |= {NOW - 20 + 300 * step: 90 for step in range(1, 5)}
    site.lag_s = lambda time: time % 97 if time > NOW else 0
    async with hub.following(site.settings(PASSWORD)):
        await hub.wait(1400)
    assert all(hub.stored_at[time] - time - site.lag_s(time) <= 30 for time in site.readings if time > NOW)
    assert len(news_times(site)) <= 1400 / 30 + 2
    assert sum(map(len, hub.batches)) == len(hub.rows()) == 37


async def test_edits_and_deletions_follow_also_those_made_while_the_hub_was_off(hub, site):
    async with hub.following(site.settings()):
        site.treat("dose 1", NOW - 20_000, insulin=1.5)
        site.treat("dose 2", NOW - 2000, carbs=20)
        await hub.wait(60)
        assert [row[:3] for row in hub.rows("bolus", "carbs")] == [
            (-20_000, "bolus", 1.5),
            (-3000, "bolus", 3),
            (-2000, "carbs", 20),
        ]
    site.treat("dose 3", 0)
    site.treat("dose 2", NOW - 2000, carbs=20, isValid=False)
    del site.readings[NOW - 620], site.readings[NOW - 320]
    site.entries = [{"sgv": 100, "date": round((NOW - 320) * 1000), "device": "G7", "isValid": False}]
    async with hub.following(site.settings()):
        assert (doses(hub), hub.rows("carbs"), len(hub.rows("cgm"))) == ([1.5], [], 28)


async def test_the_days_only_dose_can_be_deleted_if_the_site_still_has_older_ones(hub, site):
    site.treatments = site.treatments[:1]
    site.treat("last week", NOW - 7 * 86_400, insulin=9)
    async with hub.following(site.settings()):
        assert doses(hub) == [1]
        site.treat("dose 1", 0)
        await hub.wait(60)
    assert doses(hub) == []


@pytest.mark.parametrize("fault", ["empty", "blank", "failed", "cut", "short", "unreadable", "reset", "once"])
async def test_a_poor_reply_withdraws_nothing(hub, site, fault):
    async def lacking_one_once(request):
        site.faults.clear()
        return web.json_response(site.treatments[::2])

    async with hub.following(site.settings()):
        before = hub.rows()
        if fault == "short":
            site.most = 2
        elif fault == "unreadable":
            site.treat("dose 2", NOW - 1900, insulin="lots")
        elif fault == "reset":
            site.treatments, site.readings = [], {NOW - 20: 100}
            site.treat("note", NOW, notes="a new database")
        elif fault == "once":
            site.faults["treatments"] = lacking_one_once
        else:
            bodies = {"empty": "[]", "blank": "", "failed": "[]", "cut": '[{"_id": "dose 1"},'}
            site.faults["api"] = answering(text=bodies[fault], status=500 if fault == "failed" else 200)
        await hub.wait(660)
    assert hub.rows() == before
    assert all(record.event for batch in hub.batches for record in batch)


async def test_the_schedule_follows_the_profile_an_old_switch_and_a_deleted_suspension(hub, site):
    site.profile = [FLAT]
    site.treat("switch", NOW - 30 * 86_400, eventType="Profile Switch", profile="Default", percentage=80)
    site.treat("stop", NOW - 600, eventType="Temp Basal", percent=-100, duration=30)
    async with hub.following(site.settings()):
        assert [row[2:] for row in hub.rows("basal_rate")] == [(0.8, None), (0, 30)]
    site.treat("stop", 0)
    async with hub.following(site.settings()):
        assert [row[2:] for row in hub.rows("basal_rate")] == [(0.8, None)]


async def test_readings_go_on_without_treatments_and_the_user_is_told(hub, site):
    site.faults["treatments"] = answering(status=500)
    site.readings[NOW + 280] = 50
    async with hub.following(site.settings()):
        await hub.wait(2100)
        assert (hub.stored_at[NOW + 280], hub.errors) == (NOW + 290, [])
        assert "insulin is not counted" in hub.complaint
        site.faults.clear()
        await hub.wait(300)
    assert (hub.complaint, doses(hub)) == (None, [3, 2, 1])


async def test_failures_double_the_wait(hub, site):
    site.faults["api"] = answering(status=503)
    async with hub.following(site.settings()):
        await hub.wait(1100)
    assert [later - earlier for earlier, later in pairwise(news_times(site))] == [30, 60, 120, 240, 300, 300]


async def test_a_refused_token_is_told_and_seldom_tried_and_a_new_one_at_once(hub, site):
    for _ in range(3):
        async with hub.following(wrong := site.settings("hub-ffffffffffffffff")):
            await hub.wait(60)
    assert len(site.requests) == 1
    assert "`readable` role" in hub.faults[-1]
    async with hub.following(wrong):
        wrong.secret_file.write_text(TOKEN)
        await hub.wait(30)
    assert doses(hub) == [3, 2, 1]


async def test_a_pasted_address_loses_its_route_and_its_token(hub, site):
    pasted = site.settings(url=f"{site.url}/api/v1/entries.json?token={TOKEN}")
    assert pasted.identity == site.settings().identity
    async with hub.following(type(pasted)(type=pasted.type, name="site", url=pasted.url)):
        assert doses(hub) == [3, 2, 1]


async def test_the_loops_status_is_read_once_temporary_rates_have_paused(hub, site):
    site.treat("temp", NOW - 3000, eventType="Temp Basal", absolute=1, duration=30)
    site.faults = {"devicestatus": answering([{"mills": NOW * 1000, "pump": {"clock": (NOW - 60) * 1000}}])}
    async with hub.following(site.settings()):
        await hub.wait(500)
        assert not site.asked("devicestatus")
        await hub.wait(500)
    assert float(hub.recall(PUMP_SEEN_NOTE)) == NOW - 60
