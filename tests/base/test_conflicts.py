"""Every conflict that an option declares names real options, is refused, and is accepted once it is resolved."""

from dataclasses import replace

import numpy as np
import pytest

import surcli
from surcli.base.options.arguments import CompareArguments, SimulateArguments
from surcli.base.options.declaration import all_options, declared
from surcli.base.options.estimation import Options
from surcli.model.panel.spec import Spec
from tests.support.common import GRUNFELD, fails

OPTIONS = declared(SimulateArguments) | declared(CompareArguments)
NEEDS = [(option, rule) for option in OPTIONS.values() for rule in option.needs]
EXCLUDES = [(option, rule) for option in OPTIONS.values() for rule in option.excludes]
EXAMPLES = {
    **dict.fromkeys(("sigma", "omega"), np.eye(2)),
    **dict.fromkeys(("formula", "eq"), "y ~ x"),
    **dict.fromkeys(("y", "x", "absorb", "instruments", "baseline", "scheduler"), "a"),
    **dict.fromkeys(("penalty", "penalties", "ridge_k", "lags", "cce_lags", "max_shift", "rho_error"), 0),
    **dict.fromkeys(("draws", "folds", "block_length", "placebo", "shocks", "jobs"), 20),
}


def settings_of(name, values):
    """List each way to set the option that a rule with these values is about."""
    option = OPTIONS[name]
    values = values or [choice for choice in option.choices if choice != option.default]
    return [{name: value} for value in values or [True if option.is_switch else EXAMPLES[name]]]


def cases(rules):
    return [
        pytest.param(setting, other, id="-".join([*setting, *other]))
        for option, rule in rules
        for setting in settings_of(option.name, rule.when)
        for name in rule.names
        for other in settings_of(name, rule.values)
    ]


def is_for_compare(names):
    return set(names) <= declared(CompareArguments).keys()


def refusal(settings):
    """The public function refuses a conflict before it reads the data or starts any work."""
    with pytest.raises(surcli.UsageError) as caught:
        if is_for_compare(settings):
            surcli.compare("absent.csv", **settings)
        else:
            surcli.simulate(**{"design": "band", **settings})
    assert (caught.value.code, caught.value.exit_code) == ("invalid_option", 2)
    return caught.value.shell_message


def conflict(name, settings):
    if is_for_compare([name, *settings]):
        return OPTIONS[name].conflict_in(CompareArguments(data=None, **settings))
    return OPTIONS[name].conflict_in(SimulateArguments(**settings))


def test_rules_name_real_options_and_values():
    assert {option for option in all_options().values() if option.needs or option.excludes} <= {*OPTIONS.values()}
    for option, rule in NEEDS + EXCLUDES:
        assert rule.names
        assert set(rule.when) <= set(option.choices)
        for name in rule.names:
            assert set(rule.values) <= set(OPTIONS[name].choices)


@pytest.mark.parametrize(("setting", "needed"), cases(NEEDS))
def test_an_option_is_refused_until_it_has_what_it_needs(setting, needed):
    (name,) = setting
    message = refusal(setting)
    assert message.startswith(OPTIONS[name].flag)
    assert " needs --" in message
    assert "{" not in message
    assert conflict(name, setting | needed) is None


@pytest.mark.parametrize(("setting", "excluded"), cases(EXCLUDES))
def test_options_that_exclude_each_other_are_refused_only_together(setting, excluded):
    (name,), (other,) = setting, excluded
    message = refusal(setting | excluded)
    assert message.startswith(OPTIONS[name].flag)
    assert OPTIONS[other].flag in message
    assert "{" not in message
    assert conflict(name, setting) is None
    assert conflict(name, excluded) is None


def test_a_rule_may_hold_for_one_value_only():
    assert Options(cov="hac", correction="dof").correction == "dof"
    assert refusal({"cov": "hac", "correction": "cr2"}) == "--correction cr2 needs --cluster or --cov robust."


def test_defaults_that_replace_passes_on_are_no_conflict():
    assert replace(Options(shrink=True), seed=1).shrink
    assert replace(Options(cov="bootstrap"), seed=1).cov == "bootstrap"
    assert replace(Spec(eq="y ~ x", absorb="g"), unit="firm").eq == ("y ~ x",)


def test_a_model_file_may_supply_what_an_option_needs(tmp_path):
    model = tmp_path / "model.toml"
    model.write_text('baseline = "absent.json"')
    assert "--max-shift needs --baseline." in fails(2, "compare", *GRUNFELD, "--max-shift", "1")
    assert "absent.json" in fails(3, "compare", *GRUNFELD, "--max-shift", "1", "--model", str(model))


def test_clusters_supply_the_covariance_that_a_correction_needs():
    rng = np.random.default_rng(0)
    data = {"y": rng.normal(size=60), "x": rng.normal(size=60), "g": np.arange(60) % 12}
    assert surcli.estimate(data, "y ~ x", cluster="g", correction="cr2")["inference"]["correction"] == "cr2"
