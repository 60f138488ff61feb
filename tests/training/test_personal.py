import json
from dataclasses import replace

import pytest

from edge import load_model, read_recording
from edge.journal.schema import FILE_NAME, Entry
from edge.journal.store import Journal
from edge.model import SHIPPED_MODEL
from edge.recordings import write_event_log
from tests.scenario import at, shipped_model
from training_export.commands import train
from training_export.people import observe
from training_export.personal import split_days


def fit(capsys, path, out):
    assert train.main(["personal", str(path), "--out", str(out), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_a_person_unlike_everyone_gets_their_own_model_from_the_hubs_journal(make_person, tmp_path, capsys):
    events = read_recording(make_person(1, days=9, period_min=170)).events()
    with Journal(tmp_path / FILE_NAME) as journal, journal.transaction():
        journal.add(Entry("sensor", str(index), event) for index, event in enumerate(events))
    scores = fit(capsys, tmp_path, tmp_path / "mine.gem")
    assert scores["kept"] == "personal"
    assert scores["personal"]["rmse_mgdl"][1] < 0.9 * scores["general"]["rmse_mgdl"][1]
    card = load_model(tmp_path / "mine.gem").card
    assert (card["credits"], card["fine_tuned"]["checksum"]) == (
        shipped_model().card["credits"],
        shipped_model().checksum,
    )


def test_the_general_model_is_kept_if_the_latest_days_differ(make_person, tmp_path, capsys):
    swinging = list(read_recording(make_person(1, days=6, period_min=170)).events())
    slow = [
        each
        for each in read_recording(make_person(1, days=9, period_min=900)).events()
        if each.time > swinging[-1].time
    ]
    write_event_log(tmp_path / "changed.csv", swinging + slow)
    assert fit(capsys, tmp_path / "changed.csv", tmp_path / "mine.gem")["kept"] == "general"
    assert (tmp_path / "mine.gem").read_bytes() == SHIPPED_MODEL.read_bytes()


def test_two_weeks_train_and_no_target_reaches_the_test_days(make_person):
    person = observe(read_recording(make_person(1, days=25)), shipped_model().filters)
    training, test = split_days(person)
    assert (person.times[-1] - person.times[test][0], person.times[test][0] - training.times[0]) == (
        pytest.approx(5 * 86_400, abs=300),
        pytest.approx(14 * 86_400, abs=300),
    )
    assert training.times[-1] + 7200 < person.times[test][0]


def test_too_little_is_refused(make_person, tmp_path, capsys):
    write_event_log(tmp_path / "sticks.csv", [at(0, "meter", 100)])
    for path, cause in ((make_person(1), "needs 7 days"), (tmp_path / "sticks.csv", "0 sensor readings")):
        assert train.main(["personal", str(path), "--out", str(tmp_path / "mine.gem")]) == 2
        assert cause in capsys.readouterr().err


def test_history_that_was_uploaded_in_bulk_trains_as_if_it_had_come_live(make_person, tmp_path):
    live = read_recording(make_person(1))
    end = max(each.time for each in live.events())
    write_event_log(tmp_path / "bulk.csv", (replace(e, arrived=end) if e.is_reading else e for e in live.events()))
    filters = shipped_model().filters
    assert (observe(read_recording(tmp_path / "bulk.csv"), filters).inputs == observe(live, filters).inputs).all()
