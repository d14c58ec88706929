"""The tests keep the rule that CONTRIBUTING.md gives them: what they share is in tests/support."""

import ast
import re

import pytest

from tests.support.common import ROOT


def imported_test_modules(source):
    """The parts of the imported names that are named like a test module."""
    imports = [node for node in ast.walk(ast.parse(source)) if isinstance(node, ast.Import | ast.ImportFrom)]
    return [name for node in imports for name in re.findall(r"\btest_\w+", ast.unparse(node))]


def test_no_test_module_imports_another():
    paths = list((ROOT / "tests").rglob("*.py"))
    modules = {path.stem for path in paths}
    assert "test_contributing" in modules
    for path in paths:
        assert not modules.intersection(imported_test_modules(path.read_text(encoding="utf-8"))), path


@pytest.mark.parametrize(
    "source",
    [
        "import tests.data.test_a",
        "from tests.data.test_a import SIGNS",
        "from tests.data import test_a",
        "def later():\n    from .test_a import SIGNS",
    ],
)
def test_each_way_to_import_is_seen(source):
    assert imported_test_modules(source) == ["test_a"]
