"""The manual covers the product, and its examples run."""

import ast
import os
import re
import subprocess
import sys

import pytest

import surcli
from surcli.cli.main import app
from tests.support.common import ROOT, SAMPLES, sur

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
    assert used <= set(re.findall(r"`(\w+)`", (ROOT / "docs" / "fields.md").read_text(encoding="utf-8")))


def test_every_public_name_exists_and_is_documented():
    words = set(re.findall(r"\w+", (ROOT / "docs" / "python.md").read_text(encoding="utf-8")))
    assert {getattr(surcli, name).__name__ for name in surcli.__all__} <= words


def test_links_lead_somewhere():
    for page in [ROOT / "README.md", *PAGES]:
        for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
            target = page.parent / path if path else page
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in {
                "",
                *(re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings),
            }, (page, path)


@pytest.mark.parametrize(
    ("page", "language"),
    [
        ("commands", "sh"),
        ("ci", "sh"),
        ("serial", "sh"),
        ("instruments", "sh"),
        ("answers", "sh"),
        ("output", "sh"),
        ("predict", "sh"),
        ("simulation", "sh"),
        ("python", "python"),
    ],
)
def test_examples_run(page, language, tmp_path):
    (tmp_path / "sample_data").symlink_to(SAMPLES)
    code = examples(ROOT / "docs" / f"{page}.md", language)
    shell = ["bash", "-eo", "pipefail", "-c", f'sur() {{ "$PYTHON" -m surcli "$@"; }}\n{code}']
    command = shell if language == "sh" else [sys.executable, "-c", code]
    done = subprocess.run(command, cwd=tmp_path, env=os.environ | {"PYTHON": sys.executable}, capture_output=True)
    assert code
    assert done.returncode == 0, done.stderr.decode()
