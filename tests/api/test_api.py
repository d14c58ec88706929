"""The Python functions' keywords: in step with the command line, documented, and named in errors."""

import inspect
import sys

import pytest

import surcli
from surcli.api.wording import with_keywords
from surcli.cli.main import app
from surcli.estimators import fgls, registry
from tests.support.common import GRUNFELD, fails, panel

COMMANDS = {command.name.replace("-", "_"): command.callback for command in app.registered_commands}
ONLY_IN_THE_SHELL = {
    *("format", "output", "show_all", "quiet", "strict", "digits", "layout", "stars", "plot"),
    *("residuals", "vcov", "precision", "edges", "panel", "truth"),
}


@pytest.mark.parametrize("name", COMMANDS)
def test_keywords_are_the_commands_options(name):
    options = {option.removeprefix("no_") for option in inspect.signature(COMMANDS[name]).parameters}
    function = getattr(surcli, name)
    parameters = inspect.signature(function).parameters
    assert set(parameters) == options - ONLY_IN_THE_SHELL | ({"progress"} if "jobs" in options else set())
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
    ],
)
def test_errors_name_the_keyword(settings, message):
    with pytest.raises(surcli.SurError) as raised:
        surcli.estimate(panel(), **settings)
    assert message in str(raised.value)


def test_the_shell_keeps_its_flags():
    assert "--lambda must be" in fails(2, "estimate", *GRUNFELD, "--lambda", "-1")


@pytest.mark.parametrize(
    ("shell", "python"),
    [
        ("Check that --unit and --time are not swapped.", "Check that `unit` and `time` are not swapped."),
        ("Use --units-across --value ret --time DATE", 'Use units_across=True value="ret" time="DATE"'),
        ("Use --missing keep, or --no-intercept.", 'Use missing="keep", or intercept=False.'),
        ("Write one with: sur estimate DATA --output f --unit u", None),
    ],
)
def test_flags_become_keywords(shell, python):
    assert with_keywords(shell) == (python or shell)


def test_a_new_method_is_one_file_and_one_entry(monkeypatch):
    monkeypatch.setitem(sys.modules, "surcli.estimators.novel", fgls)
    monkeypatch.setitem(registry.METHODS, "novel", registry.Method(title="a new one", use="never", matrices=6))
    new, old = (surcli.estimate(panel(10, 30), method=name) for name in ("novel", "fgls"))
    assert new.table.equals(old.table)
    assert new.warnings == old.warnings != []
    assert surcli.compare(panel(), methods="novel").table["status"].item() == "ok"
    assert surcli.simulate(design="band", n=3, t=20, reps=2, methods="novel", jobs=1).table["reps"].item() == 2
    assert surcli.check(panel())["methods"].filter(method="novel")["can_run"].item()
