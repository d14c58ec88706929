"""--help, and shell completion."""

import re
import shlex

import pytest
from typer.testing import CliRunner

from surcli.estimation.estimators.registry import METHODS
from surcli.interface.cli.main import app
from tests.support.common import SAMPLES, sur

COMMANDS = [[], *([command.name] for command in app.registered_commands)]


@pytest.mark.parametrize("command", COMMANDS, ids=str)
@pytest.mark.usefixtures("few_draws")
def test_the_examples_run_from_a_clone(command, tmp_path, monkeypatch):
    (tmp_path / "sample_data").symlink_to(SAMPLES)
    monkeypatch.chdir(tmp_path)
    examples = re.findall(r"^ {4}(sur .*)", sur(*command, "--help").stdout.replace("\\\n", ""), re.MULTILINE)
    assert any(example.split()[1:2] == command for example in examples) or (examples and not command)
    for example in examples:
        piped = None
        for part in example.split(" | "):
            piped = sur(*shlex.split(part)[1:], stdin=piped).stdout_bytes


def test_options_come_in_groups_with_a_line_on_each_method():
    text = sur("estimate", "--help").stdout
    groups = dict(re.findall(r"^(\w.*):\n((?:  .*\n)+)", text, re.MULTILINE))
    assert "--unit" in groups["What to fit"]
    assert "--cluster" in groups["Standard errors"]
    assert "-o, --output" in groups["Where results go"]
    assert max(len(re.findall(r"^  -", group, re.MULTILINE)) for group in groups.values()) <= 18
    explained = " ".join(groups["Methods, and when to use them"].split())
    assert all(method.use in explained for method in METHODS.values())


@pytest.mark.parametrize(
    ("typed", "offered"),
    [
        ("sur es", ["estimate"]),
        ("sur estimate --lay", ["--layout"]),
        ("sur estimate data.csv --method fg", ["fgls", "fglasso"]),
        ("sur estimate data.csv --cov h", ["hac"]),
        ("sur check data.csv --format ht", ["html"]),
        ("sur check data.csv --frequency q", ["quarter"]),
        ("sur check data.csv --sheet a", []),
    ],
)
def test_completion(typed, offered):
    asked = {"_SUR_COMPLETE": "complete_bash", "COMP_WORDS": typed, "COMP_CWORD": str(typed.count(" "))}
    assert CliRunner().invoke(app, [], prog_name="sur", env=asked).stdout.split() == offered


@pytest.mark.parametrize("command", COMMANDS[1:], ids=str)
def test_the_short_help_is_one_screen_of_real_options(command):
    lines = sur(*command, "-h").stdout.splitlines()
    assert len(lines) < 24 and max(map(len, lines)) <= 80
    assert any(line.startswith("  sur ") for line in lines)
    assert "  -o, --output FILE" in "\n".join(lines)
    assert len(sur(*command, "--help").stdout.splitlines()) > len(lines)


def test_tuning_comes_last():
    assert re.findall(r"^(\w.*):$", sur("estimate", "--help").stdout, re.MULTILINE)[-1] == "Tuning a method"
