import csv
import io
import json

import pytest

from edge.contracts.errors import InputError
from edge.contracts.events import Event, Kind
from edge.recordings import read_recording, write_event_log
from tests.recordings.support import events_of, notes_of, utc

T = utc("2025-03-14T07:00:00")
# Each format's header, a sensor's row and a finger stick's.
TABLES = {
    "event log": ("time,kind,value ({})", "{t},cgm,{v}", "{t},meter,{v}"),
    "arrivals": ("time,kind,value ({}),arrived", "{t},cgm,{v},{t}", "{t},meter,{v},{t}"),
    "plain": ("time,cgm ({0}),meter ({0})", "{t},{v},", "{t},,{v}"),
    "clarity": ("Timestamp,Event Type,Glucose Value ({})", "{t},EGV,{v}", "{t},Calibration,{v}"),
    "libreview": ("Device Timestamp,Historic Glucose {0},Strip Glucose {0}", "{t},{v},", "{t},,{v}"),
    "carelink": ("Date,Time,Sensor Glucose ({0}),BG Reading ({0}),ISIG Value", "{d},{v},,", "{d},,{v},"),
    "tandem": ("Description,Event Date Time,Readings ({})", "EGV,{t},{v}", "BG,{t},{v}"),
    "tidepool": ("type,time,uploadId,value,units", "cbg,{t},1,{v},{u}", "smbg,{t},1,{v},{u}"),
}
every_format = pytest.mark.parametrize("name", TABLES)


def file_of(name, units, sensor, meter=()):
    header, sensor_row, meter_row = TABLES[name]
    rows = [(sensor_row, value) for value in sensor] + [(meter_row, value) for value in meter]
    lines = [
        row.format(t=f"2025-03-14T07:{at:02}:00", d=f"2025/03/14,07:{at:02}:00", v=value, u=units)
        for at, (row, value) in enumerate(rows)
    ]
    return "\n".join([header.format(units), *lines, ""])


@every_format
@pytest.mark.parametrize(
    ("units", "sensor", "stick", "expected"),
    [
        ("mg/dL", 390, 22.5, 405.36),
        ("mg/dL", 390, 22, 396.35),
        ("mg/dL", 120, 22.5, None),
        ("mg/dL", 45, 23.4, 23.4),
        ("mg/dL", 120, 28, 28),
        ("mg/dL", 120, 2.5, 45.04),
        ("mg/dL", 120, 12, None),
        ("mmol/L", 3.5, 45, 45),
        ("mmol/L", 21.5, 45, None),
        ("mmol/L", 6.5, 112, 112),
        ("mmol/L", 6.5, 36.5, None),
        ("mmol/L", 6.5, 1.5, 27.02),
    ],
)
def test_a_stick_in_the_other_unit_is_converted_or_skipped_with_a_note(write, name, units, sensor, stick, expected):
    path = write(file_of(name, units, [sensor] * 3, [stick]))
    assert [event.value for event in events_of(path) if event.kind is Kind.METER] == [expected] * bool(expected)
    assert ("skipped 1: glucose that could be in mg/dL or in mmol/L (line 5)" in notes_of(path)) == (expected is None)


@every_format
def test_sensor_codes_stay_and_a_stray_mmol_reading_is_skipped(write, name):
    path = write(file_of(name, "mg/dL", [5, 10, 390, 21.3, 22, 395]))
    assert [event.value for event in events_of(path)] == [5, 10, 390, 395]


@every_format
@pytest.mark.parametrize(
    ("units", "values"),
    [("mg/dL", [20.5, 27.1, 33.3]), ("mg/dL", [21, 22, 25]), ("mg/dL", [5, 6, 7]), ("mmol/L", [45, 48, 52])],
)
def test_a_heading_that_its_values_contradict_is_refused(write, name, units, values):
    with pytest.raises(InputError, match=r"line 2: .*mmol/L"):
        read_recording(write(file_of(name, units, values)))


@pytest.mark.parametrize(
    "text",
    [
        "time,kind,value\n2025-03-14 07:00,meter,22\n",
        "time,glucose\n2025-03-14 07:00,22\n",
        "DAY;TIME;UDT_CGMS\n14.03.2025;07:00;22.5\n",
        "Timestamp,CGM Glucose Value (mg/dl),Serial Number\n2025-03-14 07:00,22.5,1\n",
        '<patient><glucose_level><event ts="14-03-2025 07:00:00" value="22.5"/></glucose_level></patient>',
        '"2025-03-14T07:00:00.000Z",1741935600000,22.5,"Flat",\n',
        json.dumps([{"sgv": 21 + at, "date": 1741935600000 + at * 300_000} for at in range(3)]),
    ],
)
def test_a_high_in_mmol_is_never_read_as_a_low(write, text):
    with pytest.raises(InputError, match="look like mmol/L"):
        read_recording(write(text))


def test_the_user_can_settle_whole_numbers_either_way(write):
    path = write("time,kind,value\n2025-03-14 07:00,meter,22\n")
    assert [events_of(path, units=units)[0].value for units in ("mg/dL", "mmol/L")] == [22, 396.35]


def test_a_cell_a_row_or_a_column_may_have_its_own_unit(write):
    log = "time,kind,value,unit\n2025-03-14 07:00,meter,22.5 mmol,\n2025-03-14 07:01,meter,22.5,mmol/L\n"
    assert [event.value for event in events_of(write(log))] == [405.36, 405.36]
    for name in ("libreview", "carelink"):
        text = file_of(name, "mmol/L", [120], [22]).replace("mmol/L", "mg/dL", 1)
        assert [event.value for event in events_of(write(text))] == [120, 396.35]


@pytest.mark.parametrize("is_from_the_hub", [True, False])
@pytest.mark.parametrize(
    "values", [[23.4], [30], [5, 6, 7], [22, 390], [390, 22.5, 22, 12], [100, 21.618000000000002, 5.5]]
)
@pytest.mark.parametrize("kind", [Kind.CGM, Kind.METER])
def test_what_was_written_reads_back(write, is_from_the_hub, values, kind):
    events = [
        Event(T + at, Kind.CGM if value > 35 else kind, value, arrived=T + at if is_from_the_hub else None)
        for at, value in enumerate(values)
    ]
    write_event_log(text := io.StringIO(), events)
    assert events_of(write(text.getvalue())) == events
    assert [float(row["value"]) for row in csv.DictReader(text.getvalue().splitlines())] == values


def like_an_export(sensor, meter, zone="+01:00"):
    rows = [("cgm", value) for value in sensor] + [("meter", value) for value in meter]
    lines = [
        f"2025-03-14T07:{at:02}:00{zone},{kind},{value},,2025-03-14T07:{at:02}:12{zone}\n"
        for at, (kind, value) in enumerate(rows)
    ]
    return "time,kind,value,minutes,arrived\n" + "".join(lines)


@pytest.mark.parametrize(
    ("sensor", "meter"),
    [([], [22]), ([], [22, 25, 23.4]), ([120], [22, 21.618]), ([1, 5, 10, 19], []), ([5], [30]), ([45, 30], [])],
)
def test_an_export_opens_whole_and_needs_no_further_column_if_nothing_speaks_against_it(write, sensor, meter):
    text = like_an_export(sensor, meter)
    events = events_of(write(text))
    assert [event.value for event in events] == sensor + meter
    write_event_log(again := io.StringIO(), events)
    assert again.getvalue() == text


@pytest.mark.parametrize(
    ("sensor", "meter", "expected"),
    [
        ([390], [22.5], [390, 405.36]),
        ([390], [22], [390, 396.35]),
        ([390], [23.4], [390, 421.57]),
        ([100], [2.5], [100, 45.04]),
        ([120], [22.5], [120]),
        ([120], [5.5, 22], [120, 99.09]),
        ([380, 21.3, 390], [], [380, 390]),
    ],
)
def test_arrivals_do_not_vouch_for_a_value_that_the_file_contradicts(write, sensor, meter, expected):
    assert [event.value for event in events_of(write(like_an_export(sensor, meter)))] == expected


@pytest.mark.parametrize(
    "text",
    [
        like_an_export([17.5, 20.3, 21.6], []),
        like_an_export([5.5, 3.1, 2.4], []),
        like_an_export([21, 22, 25], []),
        like_an_export([5, 4, 3], []),
        like_an_export([], [22.5]),
        like_an_export([], [18, 22]),
        like_an_export([], [22], zone=""),
        like_an_export([], [22]) + "2025-03-14T08:00:00+01:00,bolus,4,,\n",
    ],
)
def test_a_log_in_mmol_is_refused_though_it_has_arrivals(write, text):
    with pytest.raises(InputError, match="look like mmol/L"):
        read_recording(write(text))


def test_the_settled_unit_comes_last_and_only_beside_small_values():
    events = [Event(T, Kind.CGM, 390, arrived=T, source="A"), Event(T, Kind.METER, 22, arrived=T)]
    write_event_log(text := io.StringIO(), events)
    assert [line.split(",")[5:] for line in text.getvalue().splitlines()] == [
        ["source", "settled_unit"],
        ["A", ""],
        ["", "mg/dL"],
    ]


@pytest.mark.parametrize(
    ("sensor", "label", "units", "expected"),
    [(395, None, None, [396.35]), (395, "mg/dl", None, [22]), (60, None, None, [22]), (120, None, "mmol/L", [])],
)
def test_a_whole_mbg_in_a_file_is_checked_unless_it_is_labelled(write, sensor, label, units, expected):
    path = write(json.dumps([{"sgv": sensor, "date": T * 1000}, {"mbg": 22, "units": label, "date": T * 1000}]))
    assert [event.value for event in events_of(path, units=units) if event.kind is Kind.METER] == expected


def test_a_doubtful_stick_on_a_nightscout_meal_is_counted_and_the_meal_kept(write):
    meal = {"eventType": "Meal Bolus", "created_at": "2025-03-14T07:00:00Z", "carbs": 20}
    path = write(json.dumps([meal | {"glucose": 22.5, "glucoseType": "Finger", "units": "mg/dl"}]))
    assert [event.kind for event in events_of(path)] == [Kind.CARBS]
    assert "skipped 1: glucose" in notes_of(path)
