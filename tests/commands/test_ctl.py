import asyncio
import json

import pytest

from edge.model import SHIPPED_MODEL, container
from firmware_bridge.ble import discovery
from tests.daemon.process import run_ctl, write_config


@pytest.fixture
def ctl(rig):
    async def run(line):
        return await asyncio.to_thread(run_ctl, rig.config_path, *line.split())

    return run


@pytest.fixture(autouse=True)
def no_bluetooth(monkeypatch, tmp_path):
    monkeypatch.setenv("DBUS_SYSTEM_BUS_ADDRESS", f"unix:path={tmp_path}/no-bus")


async def test_status_in_the_users_units_and_a_stale_reading_looks_stale(rig, ctl):
    await rig.start('[alerts]\nunits = "mmol/L"')
    assert "no reading yet" in (await ctl("status"))[1]
    await rig.read(108, 108)
    assert "Glucose   6.0 mmol/L, steady, just now" in (await ctl("status"))[1]
    assert json.loads((await ctl("status --json"))[1])["glucose"] == 108
    rig.wait(25)
    text = (await ctl("status"))[1]
    assert "NO RECENT READING; the last was 6.0 mmol/L, 25 min ago" in text
    assert "mmol/L now; this is no reading" in text
    assert "ALERT     no_data" in text


async def test_status_gives_no_risk_from_a_frozen_sensor(rig, ctl):
    await rig.start()
    await rig.read(*[137] * 27)
    text = (await ctl("status"))[1]
    assert "NO TRUSTED READING; the last was 137 mg/dL" in text and "Low risk" not in text


async def test_status_counts_a_dose_at_once_and_agrees_with_the_alert_on_the_trend(rig, ctl):
    await rig.start()
    await rig.read(*range(106, 65, -4))
    await ctl("log insulin 4")
    await ctl("log carbs 30")
    text = (await ctl("status"))[1]
    assert "On board  4.0 U, 30 g" in text
    assert "66 mg/dL, falling, just now" in text
    assert "66 mg/dL, falling " in text


async def test_log_and_undo(rig, ctl):
    await rig.start('[alerts]\nunits = "mmol/L"')
    for line in ("carbs 45 --ago 10", "insulin 2,5", "finger-stick 5.6", "meter 99mg/dL", "exercise 5 --minutes 40"):
        assert (await ctl(f"log {line}"))[0] == 0
    assert (await ctl("undo"))[1] == "Withdrew exercise of intensity 5 at 22:26\n"
    now = rig.hub.now()
    assert [(e.kind, e.value, e.minutes, now - e.time, bool(e.withdrawn)) for e in rig.stored()] == [
        ("carbs", 45, None, 600, False),
        ("bolus", 2.5, None, 0, False),
        ("meter", 101, None, 0, False),
        ("meter", 99, None, 0, False),
        ("exercise", 5, 40, 0, True),
    ]


async def test_mistakes_are_named_and_change_nothing(rig, ctl):
    await rig.start()
    for line, message in {
        "log meter 5.6": "5.6 looks like mmol/L",
        "log meter 5mg/dL": "at least 20 mg/dL",
        "log insulin 4000": "from 0 to 300 U",
        "log insulin nan": "must be a number",
        "log insulin 1,250": "must be a number",
        "log carbs -5": "must be a number",
        "log carb 5": "did you mean carbs?",
        "log exercise 30": "intensity from 1 to 10",
        "snooze lo": "did you mean low?",
        "snooze 0": "more than 0",
        "snooze 5 6": "at most one",
        "undo": "nothing has been logged",
        "install-model absent.gem": "absent.gem: No such file",
        "export --days 0": "more than 0",
        "pair 12": "a Bluetooth address looks like",
        "scan --seconds 1": "Bluetooth",
    }.items():
        status, out, err = await ctl(line)
        assert (status, out, err.count("\n")) == (2, "", 1), line
        assert message in err
    assert rig.stored() == []


async def test_a_snooze_is_limited_and_works_while_the_file_has_a_slip(rig, ctl):
    await rig.start()
    assert "Nothing to snooze" in (await ctl("snooze"))[1]
    await rig.read(50, 49)
    write_config(rig.folder, 1, "[alerts]\nlow = 3.9")
    out = (await ctl("snooze urgent-low 600"))[1]
    assert out == "urgent_low snoozed until 23:06 (30 min is the most for this alert)\n"


async def test_a_test_alert_sounds_each_time_and_ends(rig, ctl):
    await rig.start()
    _, out, warning = await ctl("test-alert")
    assert "no [alarm] program" in warning and "reached nobody" in out
    assert (await ctl("snooze test"))[1] == "test is over\n"
    await ctl("test-alert")
    assert (len(rig.sounded("test")), rig.active()) == (2, {"test"})
    rig.wait(2.1)
    assert not rig.active()


def write_model(path, **changes):
    contents = container.unpack(SHIPPED_MODEL.read_bytes())
    path.write_bytes(container.pack(container.Contents(contents.description | changes, contents.tflite)))
    return path


async def test_a_model_that_fails_its_test_leaves_the_old_one(rig, ctl, tmp_path):
    await rig.start()
    await rig.read(66, 65)
    await rig.actions.snooze()
    rig.alerts.clear()
    assert (await ctl(f"install-model {write_model(tmp_path / 'a', name='mine')}"))[0] == 0
    self_test = container.unpack(SHIPPED_MODEL.read_bytes()).description["self_test"]
    wrong = write_model(tmp_path / "b", self_test=self_test | {"output": [1 + each for each in self_test["output"]]})
    (tmp_path / "c").write_bytes(SHIPPED_MODEL.read_bytes()[:-9])
    for path, cause in ((wrong, "self-test"), (tmp_path / "c", "damaged")):
        status, _, err = await ctl(f"install-model {path}")
        assert (status, cause in err) == (2, True), err
    await rig.read(64)
    assert not rig.sounded("low")
    await rig.stop()
    await rig.start()
    assert (rig.status()["model"]["name"], rig.status()["forecast"]["model"]) == ("mine", "lstm")


async def test_a_damaged_installed_model_gives_way_to_the_shipped_one(rig, ctl):
    (rig.folder / "state").mkdir()
    (rig.folder / "state/model.gem").write_bytes(b"")
    await rig.start()
    await rig.read(100)
    assert (rig.active(), rig.status()["forecast"]["model"]) == ({"hub_fault"}, "lstm")
    assert (await ctl("install-model --shipped"))[0] == 0
    assert not rig.active()


async def test_doctor(rig, ctl):
    await rig.start()
    status, out, _ = await ctl("doctor")
    assert status == 0, out
    assert {line.split()[1] for line in out.splitlines()} >= {"adapter", "port", "clock", "disk", "journal", "model"}
    await rig.stop()
    rig.journal_path.write_text("not a database" * 99)
    devices = (
        '[[source]]\ntype = "ble_cgm"\naddress = "C0:00:00:00:00:01"\n[[source]]\ntype = "serial_bridge"\nport = "tty"'
    )
    write_config(rig.folder, 1, f'[alarm]\nprogram = ["./absent"]\n{devices}')
    status, out, _ = await ctl("doctor")
    failed = {line.split()[1] for line in out.splitlines() if line.startswith("FAIL")}
    assert (status, failed) == (1, {"daemon", "port", "adapter", "journal", "alarm"})


def test_scan_lists_what_the_hub_can_read_and_pair_prints_the_source(monkeypatch, tmp_path):
    async def scan(seconds, adapter):
        return [discovery.FoundDevice("C0:01", "CGM", -60, ("ble_cgm",)), discovery.FoundDevice("C0:02", "TV", -50, ())]

    async def pair(address, ask_passkey, adapter):
        assert await ask_passkey() == "123456"
        return address

    monkeypatch.setattr(discovery, "scan", scan)
    monkeypatch.setattr(discovery, "pair", pair)
    assert run_ctl("absent", "scan")[1].split() == ["C0:01", "-60", "dBm", "ble_cgm", "CGM"]
    (tmp_path / "typed").write_text("123456\n")
    with (tmp_path / "typed").open() as typed:
        monkeypatch.setattr("sys.stdin", typed)
        assert 'address = "C0:00:00:00:00:0A"' in run_ctl("absent", "pair", "c0-00-00-00-00-0a")[1]
        (tmp_path / "paired.toml").write_text(
            'state_dir = "s"\n[[source]]\ntype = "ble_cgm"\naddress = "C0:00:00:00:00:0A"'
        )
        typed.seek(0)
        assert run_ctl(tmp_path / "paired.toml", "pair", "c0-00-00-00-00-0a")[1] == "Paired.\n"
