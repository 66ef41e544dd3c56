"""A missed target, or missing reference data, must not pass unnoticed."""

import pytest

from tests import support
from tests.benchmarks.__main__ import run
from tests.benchmarks.timing import Row


def test_f9_a_missed_target_fails_the_run(capsys):
    met, missed = Row("a", "", "", "", "1 s", True), Row("b", "", "", "", "2 s", False)
    assert (run([met]), run([missed, met])) == (0, 1)
    assert capsys.readouterr().err == "missed the target (2 s): b\n"


@pytest.mark.parametrize(("ci", "outcome"), [("true", pytest.fail), ("", pytest.skip)])
def test_f9_absent_reference_data_fails_only_in_ci(ci, outcome, tmp_path, monkeypatch):
    monkeypatch.setenv("CI", ci)
    monkeypatch.setattr(support, "SHARED", tmp_path / "absent")
    with pytest.raises((pytest.fail.Exception, pytest.skip.Exception)) as raised:
        support.shared("data")
    assert raised.type is outcome.Exception
