import json
import subprocess
import sys
from datetime import UTC, datetime

import pytest

from edge.commands.replay import main as replay
from edge.model import SHIPPED_MODEL
from tests.comparison.people import life
from training_export.commands.train import main


def write(path, events):
    rows = [f"{datetime.fromtimestamp(e.time, UTC):%FT%T},{e.kind},{e.value:.2f},{e.minutes or ''}" for e in events]
    path.parent.mkdir(exist_ok=True)
    path.write_text("\n".join(["time,kind,value,minutes", *rows, ""]))
    return str(path)


@pytest.fixture
def words(tmp_path):
    training = [write(tmp_path / f"train-{seed}.csv", life(seed, 0.5)) for seed in (1, 2)]
    test = [write(tmp_path / "test" / f"{n}.csv", life(n, 1, n, skipped=[(400, 500)])) for n in (5, 15)]
    return ["compare", *training, "--test", *test]


def scores(words, capsys):
    assert main([*words, "--json"]) == 0
    return json.loads(capsys.readouterr().out)["methods"]


def test_ours_and_the_last_value_score_as_the_referee_scores_a_replay(words, tmp_path, shared, capsys):
    found = scores([*words, "--methods", "ours,last-value"], capsys)
    assert found["ours"]["size_bytes"] == SHIPPED_MODEL.stat().st_size
    assert replay([*words[-2:], "--jobs", "1", "--out", str(tmp_path / "ours")]) == 0
    for name, result in found.items():
        referee = [sys.executable, shared / "tools" / "score.py", tmp_path / "test", tmp_path / name, "--json"]
        expected = json.loads(subprocess.run(referee, capture_output=True, check=True).stdout)
        for minutes in ("30", "60", "120"):
            assert result["rmse_mgdl"][minutes] == pytest.approx(expected[f"rmse_{minutes}"], abs=0.001)
            assert result["mae_mgdl"][minutes] == pytest.approx(expected[f"mae_{minutes}"], abs=0.001)


def test_the_table_has_a_row_for_each_method_in_the_order_asked(words, capsys):
    rmse = scores([*words, "--methods", "ar2"], capsys)["ar2"]["rmse_mgdl"]
    assert main([*words, "--methods", "AR2, last-value", "--methods", "ar2"]) == 0
    _, _, first, second = ([cell.strip() for cell in row.split("|")] for row in capsys.readouterr().out.splitlines())
    assert first[1:5] == ["Nightscout's AR2", *(f"{each:.2f}" for each in rmse.values())]
    assert second[1] == "Last value"


def test_a_result_is_reused_only_while_it_is_valid(words, tmp_path, capsys):
    def rerun(*more):
        assert main([*words, "--methods", "ar2,ours", "--results", str(tmp_path / "kept"), *more]) == 0
        return [line.split(":")[0] for line in capsys.readouterr().err.splitlines() if line.endswith(": running")]

    assert rerun() == ["ar2", "ours"]
    assert rerun() == []
    (tmp_path / "kept" / "ours.json").write_text('{"format": 1, "condi')
    assert rerun() == ["ours"]
    assert rerun("--effort", "2") == ["ar2"]
    write(tmp_path / "test" / "5.csv", life(9, 0.5))
    assert rerun("--effort", "2") == ["ar2", "ours"]


def test_bad_people_and_a_bad_model_are_refused_by_name(words, tmp_path, capsys):
    for bad_words, cause in [
        ([*words, words[1]], "given twice"),
        ([*words, write(tmp_path / "copy.csv", life(1, 0.5))], "train-1 and copy hold the same events"),
        ([*words, write(tmp_path / "brief.csv", life(3, 0.05))], "brief has 0 sensor readings with others"),
        (["compare", *words[2:]], "at least two people"),
        ([*words, "--model", words[1]], "cannot use the model"),
        ([*words, "--results", words[1]], "train-1.csv"),
    ]:
        assert main([*bad_words, "--methods", "ours"]) == 2
        assert cause in capsys.readouterr().err.splitlines()[-1]


@pytest.mark.parametrize(
    ("option", "cause"),
    [("--methods=gru", "no method is called 'gru'"), ("--effort=nan", "from 0.001"), ("--effort=x", "from 0.001")],
)
def test_bad_options_are_refused(option, cause, capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["compare", "a.csv", "--test", "b.csv", option])
    assert cause in capsys.readouterr().err


def test_a_missing_library_names_the_extra(words, monkeypatch, capsys):
    monkeypatch.delitem(sys.modules, "training_export.comparison.boosted_trees", raising=False)
    monkeypatch.setitem(sys.modules, "xgboost", None)
    assert main([*words, "--methods", "ablation"]) == 2
    assert "install the compare extra" in capsys.readouterr().err
