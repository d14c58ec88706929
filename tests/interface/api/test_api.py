"""The Python functions' keywords: in step with the command line, documented, and named in errors."""

import ast
import inspect
import pickle
import re
import subprocess
import sys

import numpy as np
import pytest

import surcli
from surcli.base.options import mention
from surcli.base.options.arguments import EstimateArguments
from surcli.base.options.declaration import declared
from surcli.base.wording import for_python, for_shell
from surcli.estimation.estimators import fgls, registry
from surcli.interface.cli.main import app
from tests.support.common import GRUNFELD, ROOT, fails, panel

COMMANDS = {command.name.replace("-", "_"): command.callback for command in app.registered_commands}
ONLY_IN_THE_SHELL = {
    *("format", "output", "show_all", "quiet", "strict", "digits", "layout", "stars", "plot"),
    *("residuals", "vcov", "precision", "edges", "panel", "truth"),
}


@pytest.mark.parametrize("name", COMMANDS)
def test_keywords_are_the_commands_options(name):
    options = set(inspect.signature(COMMANDS[name]).parameters)
    function = getattr(surcli, name)
    parameters = inspect.signature(function).parameters
    of_tables = {"keep", "omit", "label", "caption", "show_all"}  # an estimate takes them in to_text()
    in_shell = ONLY_IN_THE_SHELL - of_tables if "fits" in parameters else ONLY_IN_THE_SHELL | of_tables
    assert set(parameters) == options - in_shell | ({"progress"} if "jobs" in options else set())
    for keyword, parameter in parameters.items():
        assert parameter.kind != parameter.VAR_KEYWORD
        assert parameter.annotation is not parameter.empty
        assert f"    {keyword}: " in function.__doc__


def test_the_defaults_shown_are_the_defaults_used():
    parameters = list(inspect.signature(surcli.estimate).parameters.values())[1:]
    spelled_out = surcli.estimate(panel(), **{parameter.name: parameter.default for parameter in parameters})
    assert spelled_out.to_dict() == surcli.estimate(panel()).to_dict()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"penalty": -1}, "`penalty` must be"),
        ({"folds": "5"}, "`folds` must be at least 2, not '5'"),
        ({"method": "ols", "ridge_k": 1}, '`ridge_k` does not apply to method="ols"'),
        ({"lags": 2}, '`lags` needs cov="hac".'),
        ({"mehtod": "ols"}, "Did you mean 'method'"),
        ({"lenient": True}, "no setting 'lenient'"),
        ({"y": "--x"}, "'--x'"),
        ({"cce": "no"}, "`cce` must be True or False, not 'no'"),
        ({"folds": 2.5}, "`folds` must be at least 2, not 2.5"),
        ({"seed": True}, "`seed` must be zero or more, not True"),
        ({"x": ["x1", 2]}, "`x` must be text, not 2"),
        ({"cov": ["robust"]}, "`cov` cannot be '['robust']'"),
        ({"progress": "yes"}, "`progress` must be a function"),
    ],
)
def test_errors_name_the_keyword(settings, message):
    with pytest.raises(surcli.SurError) as raised:
        surcli.estimate(panel(), **settings)
    assert message in str(raised.value)


def test_the_shell_keeps_its_flags():
    assert "--lambda must be" in fails(2, "estimate", *GRUNFELD, "--lambda", "-1")


@pytest.mark.parametrize("name", declared(EstimateArguments))
def test_a_value_of_the_wrong_type_is_refused_with_a_code(name):
    with pytest.raises(surcli.SurError):
        surcli.estimate(panel(), **{name: {"an": object()}})


def test_values_are_converted_where_that_loses_nothing():
    plain = surcli.estimate(panel(), unit="unit", x="x1,x2", drop_unusable=True, lags=2, cov="hac", method="ols")
    other = surcli.estimate(
        panel(), unit=["unit"], x=np.array(["x1", "x2"]), drop_unusable=1, lags=np.float64(2), cov="hac", method="ols"
    )
    assert other.table.equals(plain.table)
    assert other.model["specification"]["drop_unusable"] is True
    assert surcli.predict(other, panel()).table.equals(surcli.predict(plain, panel()).table)


@pytest.mark.parametrize(
    ("arguments", "shell", "python"),
    [
        (["unit"], "--unit", "`unit`"),
        (["units_across"], "--units-across", "units_across=True"),
        (["intercept", False], "--no-intercept", "intercept=False"),
        (["missing", "keep"], "--missing keep", 'missing="keep"'),
        (["penalty", 0.5], "--lambda 0.5", "penalty=0.5"),
        (["eq", "q ~ p"], '--eq "q ~ p"', 'eq="q ~ p"'),
        (["na", "-99"], "--na=-99", 'na="-99"'),
        (["vcov"], "--vcov", 'extra("vcov")'),
    ],
)
def test_a_placeholder_is_a_flag_in_the_shell_and_a_keyword_in_python(arguments, shell, python):
    assert (for_shell(mention(*arguments)), for_python(mention(*arguments))) == (shell, python)


def test_a_warning_names_keywords_and_its_json_names_flags():
    fit = surcli.estimate(panel(10, 30), method="fgls")
    assert 'Use cov="bootstrap".' in fit.warnings[0].message
    assert "Use --cov bootstrap." in fit.to_dict()["warnings"][0]["message"]


def test_messages_name_options_only_by_placeholder():
    """And only options that exist, which a message that is rarely shown would otherwise hide."""
    mentioned = 0
    for path in (ROOT / "surcli").rglob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
        docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
        for node in nodes:
            if isinstance(node, ast.Call) and ast.unparse(node.func) == "mention":
                if isinstance(node.args[0], ast.Constant):
                    mentioned += bool(mention(node.args[0].value))
            elif (
                isinstance(node, ast.Constant) and node not in docstrings and path.parent.name not in ("cli", "options")
            ):
                assert not re.search(r"(?<!sur estimate DATA )--[a-z]", str(node.value)), (path, node.value)
    assert mentioned > 200


def test_a_type_checker_sees_the_keywords(tmp_path):
    script = tmp_path / "use.py"
    calls = ['x=["a"], folds=3, cov="hac"', 'folds="3"', 'cov="hca"', "fold=3"]
    script.write_text("\n".join(["import surcli", *(f"surcli.estimate('d', {call}).penalty" for call in calls)]))
    skip_libraries = ["--no-site-packages", "--follow-imports=silent", f"--cache-dir={tmp_path}"]
    report = subprocess.run([sys.executable, "-m", "mypy", *skip_libraries, script], cwd=ROOT, capture_output=True)
    assert set(re.findall(r"use.py:(\d+): error", report.stdout.decode())) == {"3", "4", "5"}


def test_a_new_method_is_one_file_and_one_entry(monkeypatch):
    monkeypatch.setitem(sys.modules, "surcli.estimation.estimators.novel", fgls)
    monkeypatch.setitem(registry.METHODS, "novel", registry.Method(title="a new one", use="never", matrices=6))
    new, old = (surcli.estimate(panel(10, 30), method=name) for name in ("novel", "fgls"))
    assert new.table.equals(old.table)
    assert new.warnings == old.warnings != []
    assert surcli.compare(panel(), methods="novel").table["status"].item() == "ok"
    assert surcli.simulate(design="band", n=3, t=20, reps=2, methods="novel", jobs=1).table["reps"].item() == 2
    assert surcli.check(panel())["methods"].filter(method="novel")["can_run"].item()


@pytest.mark.parametrize(
    "call",
    [
        lambda: surcli.estimate(None),
        lambda: surcli.predict(None, panel()),
        lambda: surcli.estimate(panel(), method="gls", sigma=[["a"]]),
        lambda: surcli.estimate(panel(), level=95),
    ],
)
def test_an_error_is_plain_text_in_all_its_forms(call):
    with pytest.raises(surcli.SurError) as raised:
        call()
    error = raised.value
    assert error.args == (error.code, error.message)
    assert error.message.isascii() and "--" not in error.message
    assert pickle.loads(pickle.dumps(error)).shell_message == error.shell_message


@pytest.mark.parametrize(("name", "yes"), [("owns", "Yes"), ("owns home", "Yes ")])
def test_the_advice_for_a_response_of_yes_and_no_works(name, yes):
    frame = panel(n=1).to_pandas()
    frame[name] = np.where(frame.y > 1, yes, "No")
    frame.loc[3, name] = None
    with pytest.raises(surcli.DataError) as refusal:
        surcli.estimate(frame, f"`{name}` ~ x1", method="ols")
    assert "na=" not in refusal.value.message
    response = re.search(r"I\(.*?\)", refusal.value.message)[0]
    known = frame.dropna()
    expected = np.polyfit(known.x1, known.y > 1, 1)[::-1]
    np.testing.assert_allclose(surcli.estimate(frame, f"{response} ~ x1", method="ols").coef, expected)
