from types import SimpleNamespace

import pytest

from edge.replaying import progress


@pytest.mark.parametrize(
    ("on_terminal", "expected"), [(True, "\rreplaying:  20%\rreplaying:  90%\r\x1b[K"), (False, "replaying:  90%\n")]
)
def test_progress_shows_only_once_a_run_has_lasted(monkeypatch, capsys, on_terminal, expected):
    clock = SimpleNamespace(monotonic=lambda: 0)
    monkeypatch.setattr(progress, "time", clock)
    monkeypatch.setattr("sys.stderr.isatty", lambda: on_terminal)
    line = progress.ProgressLine()
    for seconds, share in ((0.1, 0.1), (1, 0.2), (11, 0.9)):
        clock.monotonic = lambda seconds=seconds: seconds
        line.show(share)
    line.clear()
    assert capsys.readouterr().err == expected
