"""The manual covers the product, and its examples run."""

import ast
import re
import shlex
from pathlib import Path

import polars as pl
import pytest

import surcli
from surcli.interface.cli.main import app
from tests.support.common import ROOT, SAMPLES, saved, sur
from tests.support.pages import agree, commands, on_terminal

PAGES = sorted((ROOT / "docs").glob("*.md"))
MANUAL = "\n".join(page.read_text(encoding="utf-8") for page in PAGES)
COMMANDS = [command.name for command in app.registered_commands]


def examples(page, language):
    return "\n".join(re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL))


def flags(text):
    return set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", text))


def test_commands_and_options_are_those_of_the_manual():
    assert set(re.findall(r"^## sur (\S+)", MANUAL, re.MULTILINE)) == set(COMMANDS)
    offered = flags("".join(sur(*command, "--help").stdout for command in [[], *zip(COMMANDS)]))
    assert offered == flags(re.sub(r"(?m)^python benchmarks/.*", "", MANUAL))


def test_every_code_is_listed():
    makers = {"Notice", "note", "problem", "UsageError", "DataError", "EstimationError", "CheckError"}
    used = {
        node.args[0].value
        for path in (ROOT / "surcli").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Call) and ast.unparse(node.func).rpartition(".")[2] in makers
        if node.args and isinstance(node.args[0], ast.Constant)
    }
    assert "dropped_rows" in used
    assert used <= set(re.findall(r"`(\w+)`", (ROOT / "docs" / "codes.md").read_text(encoding="utf-8")))


def test_every_public_name_exists_and_is_documented():
    words = set(re.findall(r"\w+", (ROOT / "docs" / "python.md").read_text(encoding="utf-8")))
    assert {getattr(surcli, name).__name__ for name in surcli.__all__} <= words


def test_links_lead_somewhere():
    for page in [*ROOT.glob("*.md"), *PAGES]:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
            target = page.parent / path if path else page
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in {
                "",
                *(re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings),
            }, (page, path)


WITH_OWN_TESTS = ("tutorial", "recipes", "python")
WITHOUT_EXAMPLES = ("accuracy", "speed", "bibliography", "migrating")


@pytest.fixture
def in_a_clone(tmp_path, monkeypatch, few_draws):
    (tmp_path / "sample_data").symlink_to(SAMPLES)
    monkeypatch.chdir(tmp_path)


@pytest.mark.usefixtures("in_a_clone")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if page.stem not in WITH_OWN_TESTS + WITHOUT_EXAMPLES], ids=lambda page: page.stem
)
def test_examples_run(page):
    """A block such as ```csv sales.csv is a file that the commands read."""
    for name, text in re.findall(r"```\w+ (\S+)\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL):
        Path(name).write_text(text, encoding="utf-8")
    lines = examples(page, "sh").replace("\\\n", " ").splitlines()
    assert lines
    for line in filter(None, lines):
        piped = None
        for command in line.split(" | "):
            program, *arguments = shlex.split(command)
            assert program == "sur"
            piped = sur(*arguments, stdin=piped).stdout_bytes


@pytest.mark.usefixtures("in_a_clone")
def test_the_python_examples_run(capsys):
    exec(examples(ROOT / "docs" / "python.md", "python"), {})
    assert "toprule" in capsys.readouterr().out


@pytest.mark.usefixtures("in_a_clone")
def test_the_ci_job_fails_on_bad_data(tmp_path):
    fit, check, compare = commands(examples(ROOT / "docs" / "ci.md", "sh").replace("\n\n", "\n"))
    sur(*fit)
    data = pl.read_csv(SAMPLES / "returns.csv")
    sur("check", saved(pl.concat([data, data.tail(1)]), tmp_path), *check[2:], code=3)
    sur("compare", saved(data.with_columns(pl.col("market") / 100), tmp_path), *compare[2:], code=5)


def test_the_readme_shows_what_its_command_prints_on_one_screen(monkeypatch):
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    monkeypatch.chdir(ROOT)
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setenv("NO_COLOR", "1")
    screen = on_terminal(shlex.split(re.search(r"bin/sur (estimate .*)", readme)[1]))
    (shown,) = re.findall(r"```text\n(.*?)```", readme, re.DOTALL)
    assert agree(shown, screen.split("\n\n")[1].partition("warning:")[0]), screen
    assert len(screen.splitlines()) < 24
