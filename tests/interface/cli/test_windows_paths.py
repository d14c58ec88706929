"""On Windows, only the names of files are patterns."""

import shutil
from unittest.mock import MagicMock

import pytest

from surcli.interface.cli import main, parameters
from tests.support.common import SAMPLES, fails, sur

MODEL = ["--eq", "consump ~ log(price) + income", "--method", "ols"]


@pytest.fixture(autouse=True)
def on_windows(monkeypatch, tmp_path):
    monkeypatch.setattr(parameters, "IS_WINDOWS", True)
    monkeypatch.chdir(tmp_path)
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    shutil.copy(SAMPLES / "kmenta.csv", "data1.csv")


def test_typer_is_told_to_expand_nothing(monkeypatch):
    settings = {}
    monkeypatch.setattr(main, "app", lambda **given: settings.update(given))
    for name in ("gc", "atexit", "signals", "os", "_keep_needed_commands"):
        monkeypatch.setattr(main, name, MagicMock())
    main.main()
    assert settings["windows_expand_args"] is False


def test_a_pattern_of_terms_is_not_one_of_files(tmp_path):
    (tmp_path / "log.txt").touch()
    shown = sur("estimate", "~/dat*.csv", *MODEL, "--layout", "columns", "--keep", "log*").stdout
    assert "log(price)" in shown
    assert "income" not in shown


def test_files_are_expanded(tmp_path):
    for name in ("one", "two"):
        sur("estimate", "data1.csv", *MODEL, "--output", f"~/{name}.json")
    assert sur("table", "*.json").stdout == sur("table", "one.json", "two.json").stdout
    assert "matches 2 files" in fails(2, "compare", "data1.csv", "--baseline", "*.json")


def test_a_name_with_brackets_is_that_file(tmp_path):
    (tmp_path / "data[1].csv").write_text("")
    assert "empty" in fails(3, "estimate", "data[1].csv", *MODEL)
