"""Formulas as arguments, options from a file, and hints for the habits of other programs."""

import builtins

import pytest

import surcli
from tests.support.common import GRUNFELD, KMENTA, MARKET, document, fails, panel, reloaded, saved, sur

OLS = ["--method", "ols"]
MODEL = """
method = "fgls"
restrict = ["[demand]price + [supply]farmPrice = 0"]
layout = "columns"
placebo = 3

[eq]
demand = "consump ~ price + income"
supply = "consump ~ price + farmPrice + trend"

[label]
price = "Price of food"
"""


def same(first, second):
    return document("estimate", *first, *OLS)["coefficients"] == document("estimate", *second, *OLS)["coefficients"]


def test_one_formula_is_every_units_model_where_there_are_units(tmp_path):
    assert same([*GRUNFELD[:-2], "invest ~ value"], [*GRUNFELD[:-2], "--formula", "invest ~ value"])
    path = saved(panel(), tmp_path)
    assert same([path, "y ~ x1"], [path, "--formula", "y ~ x1"])


def test_formulas_are_otherwise_equations():
    assert same([KMENTA[0], *MARKET[1::2]], KMENTA)
    assert same([GRUNFELD[0], "invest ~ value"], [GRUNFELD[0], "--eq", "invest ~ value"])
    assert "one regression on all rows" in sur("estimate", GRUNFELD[0], "invest ~ value", *OLS).stderr
    assert "either as formulas" in fails(2, "estimate", *GRUNFELD, "invest ~ value")
    assert "is no formula" in fails(2, "estimate", KMENTA[0], "consump = price")


@pytest.mark.parametrize("formulas", ["y ~ x1", ["y ~ x1", "x2 ~ x1"], {"a: b": "y ~ x1", "c": "x2 ~ x1"}])
def test_formulas_serve_every_function_and_a_saved_fit(formulas):
    data = panel()
    fit = surcli.estimate(data, formulas, method="ols")
    assert surcli.check(data, formulas).failure is None
    assert surcli.compare(data, formulas, baseline=reloaded(fit), max_shift=0).drift["passed"]
    assert not isinstance(formulas, dict) or fit.equations["equation"].to_list() == list(formulas)


@pytest.fixture
def model(tmp_path):
    (tmp_path / "model.toml").write_text(MODEL)
    return tmp_path / "model.toml"


def test_a_model_file_is_the_same_as_its_options_and_the_command_line_wins(model):
    typed = [*KMENTA, "--restrict", "[demand]price + [supply]farmPrice = 0", "--layout", "columns"]
    typed += ["--label", "price=Price of food"]
    assert sur("estimate", KMENTA[0], "--model", model).stdout == sur("estimate", *typed, "--method", "fgls").stdout
    assert sur("estimate", KMENTA[0], "--model", model, *OLS).stdout == sur("estimate", *typed, *OLS).stdout
    assert surcli.estimate(KMENTA[0], model=model).n_restrictions == 1
    assert surcli.estimate(KMENTA[0], "consump ~ price", model=model, restrict=[]).n_equations == 1
    sur("check", KMENTA[0], "--model", model)
    assert "is an input" in fails(2, "estimate", KMENTA[0], "--model", model, "--format", "json", "-o", model)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('metod = "ols"', "unknown key 'metod'. Did you mean 'method'?"),
        ("level = 95", "model.toml': --level must be between 0 and 1"),
        ("method = ols", "not valid TOML"),
        ('output = "notes"', "cannot name a file to write"),
        ('[eq]\na = "consump ~ price"\nmethod = "ols"', "'method' stands under [eq]"),
    ],
)
def test_a_wrong_model_file(text, message, model):
    model.write_text(text)
    assert message in fails(2, "estimate", KMENTA[0], "--model", model)


@pytest.mark.parametrize("key", ["eq", "formulas", "formula", "instruments"])
def test_nothing_in_a_model_file_is_run(key, model, tmp_path, monkeypatch):
    calls = []
    monkeypatch.setattr(builtins, "tripwire", lambda: calls.append(1) or 0.0, raising=False)
    text = "I(x2 + tripwire())" if key == "instruments" else "y ~ I(x2 + tripwire())"
    model.write_text(f'{key} = "{text}"')
    typed = ["y ~ x1"] if key == "instruments" else []
    assert "tripwire" in fails(3, "estimate", saved(panel(), tmp_path), *typed, "--model", model)
    with pytest.raises(surcli.DataError):
        surcli.estimate(panel(), *typed, model=model)
    assert not calls
    surcli.estimate(panel(), "y ~ I(x2 + tripwire())", method="ols")
    assert calls


@pytest.mark.parametrize(
    ("typed", "hint"),
    [
        (["--robust"], "Use --cov robust."),
        (["--vce", "robust"], "Use --cov robust."),
        (["--vce", "cluster firm"], "Use --cluster firm."),
        (["--vce=cluster(firm)"], "Use --cluster firm."),
        (["--if", "year > 1940"], 'Use --where "year > 1940".'),
        (["--x", "value", "capital"], "--x value,capital"),
        (["--x", "value,", "capital"], "--x value,capital"),
        (["--restrict", "[Chrysler]value >= 0"], "only equalities can be imposed"),
    ],
)
def test_a_habit_gets_the_right_hint(typed, hint):
    assert hint in " ".join(fails(2, "estimate", *GRUNFELD, *typed).split())


def test_the_data_and_a_formula_may_follow_a_list():
    sur("estimate", "--unit", "firm", "--time", "year", GRUNFELD[0], "--pool", "value", "invest ~ value", *OLS)
