import csv
import re

import pytest

from edge.alerts.types import AlertSettings, Preset
from edge.demo import DEMO_RECORDING
from edge.errors import InputError
from edge.recordings import read_recording
from edge.replaying import replay


def test_the_result_holds_what_the_tables_hold(tmp_path):
    result = replay(DEMO_RECORDING, out=tmp_path)
    with (tmp_path / "simulated-demo.forecasts.csv").open() as file:
        rows = list(csv.DictReader(file))
    for column in ("expected", "p_low_30", "mean_30", "q05_60", "q95_120"):
        assert result.forecasts[column].tolist() == pytest.approx([float(row[column]) for row in rows], abs=1e-4)
    with (tmp_path / "simulated-demo.alerts.csv").open() as file:
        assert [alert.message for alert in result.alerts] == [row["message"] for row in csv.DictReader(file)]
    assert (result.scorecard.model.alerts.lows, result.model_problem) == (7, None)


def test_the_reports_row_for_a_preset_is_what_a_replay_with_that_preset_gives(tmp_path):
    recording, tables = read_recording(DEMO_RECORDING), set()
    for preset in Preset:
        replay(recording, settings=AlertSettings(preset=preset), report=tmp_path / "page.html")
        page = (tmp_path / "page.html").read_text()
        tables.add(re.search(r'id="presets".*?<tbody>(.*?)</tbody>', page, re.S)[1].replace(' class="marked"', ""))
    assert len(tables) == 1


def test_no_glucose_is_an_input_error(tmp_path):
    (tmp_path / "pump.csv").write_text("time,kind,value,minutes\n2025-03-03T08:00:00,bolus,4,\n")
    with pytest.raises(InputError, match="pump: no glucose readings"):
        replay(tmp_path / "pump.csv")
