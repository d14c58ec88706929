"""Results are data."""

import copy
import inspect
import pickle

import polars as pl
import pytest

import surcli
from tests.support.common import SAMPLES, grunfeld, panel

FIRMS = {"unit": "firm", "time": "year", "y": "invest"}
RUNS = {
    "EstimateResult": lambda: surcli.estimate(grunfeld(), method="fgls", **FIRMS),
    "SelectionResult": lambda: surcli.cv_lambda(grunfeld(), penalties=[0.5, 0.1], **FIRMS),
    "CompareResult": lambda: surcli.compare(grunfeld(), methods=["ols"], baseline=RUNS["EstimateResult"](), **FIRMS),
    "SimulateResult": lambda: surcli.simulate(design=["band"], n=[3], t=[30], methods=["ols"], reps=2, jobs=1),
    "FiniteSampleResult": lambda: surcli.finite_sample(SAMPLES / "zellner.csv", term="[Westinghouse]value", **FIRMS),
    "PredictResult": lambda: surcli.predict(RUNS["EstimateResult"](), grunfeld()),
    "CheckResult": lambda: surcli.check(pl.concat([grunfeld(), grunfeld().head(1)]), **FIRMS),
}


def assert_every_field_is_typed(result):
    typed = {name for kind in type(result).__mro__ for name in inspect.get_annotations(kind)}
    assert {"penalty" if name == "lambda" else name for name in list(result)[2:-2]} <= typed | set(result.ON_DEMAND)
    assert typed <= set(dir(result))


@pytest.mark.parametrize("kind", RUNS)
def test_every_result_has_its_type_its_keys_and_pickles(kind):
    result = RUNS[kind]()
    assert type(result) is getattr(surcli, kind)
    assert_every_field_is_typed(result)
    assert list(result) == list(result.to_dict())
    assert result.MAIN in result
    assert "nonsense" not in result
    assert getattr(result, result.MAIN) is result.table
    again = pickle.loads(pickle.dumps(result))
    assert (type(again), again.to_json(), repr(again)) == (type(result), result.to_json(), repr(result))
    assert str(again.failure) == str(result.failure)
    assert again._repr_html_().startswith('<div class="sur">')


@pytest.mark.parametrize(
    "settings",
    [
        {"method": "ols", "formula": "y ~ center(x1) + lag(x2) + C(time > 20)"},
        {"method": "ifgls", "cov": "hac", "pool": ["x1"]},
        {"method": "adaptive", "penalty": 0.2, "factors": 1},
        {"method": "fglasso", "penalty": 0.1, "cov": "bootstrap", "draws": 19},
        {"method": "ridge", "cov": "robust"},
    ],
    ids=lambda settings: settings["method"],
)
@pytest.mark.usefixtures("few_draws")
def test_an_unpickled_fit_keeps_its_extras_model_and_picture(settings):
    frame = panel(missing=0.05)
    fit = surcli.estimate(frame, progress=lambda *report: None, **settings)
    assert_every_field_is_typed(fit)
    again = pickle.loads(pickle.dumps(fit))
    for name in ("residuals", "vcov") if fit.method == "ols" else ("residuals", "vcov", "precision", "edges"):
        assert again.extra(name).equals(fit.extra(name))
    assert surcli.predict(again, frame).table.equals(surcli.predict(fit, frame).table)
    assert again.plot().get_suptitle().startswith("Coefficients")


def test_attributes_beside_the_keys():
    fit = copy.deepcopy(surcli.estimate(grunfeld(), method="fglasso", penalty=0.25, **FIRMS))
    assert (fit.method, fit.penalty, fit.n_equations, fit.ridge) == ("fglasso", 0.25, 5, None)
    assert ("ridge" in fit, fit.get("ridge", "none"), fit["schema_version"]) == (False, "none", 1)
    assert getattr(fit, "lambda") == 0.25
    with pytest.raises(AttributeError, match="Did you mean 'coefficients'"):
        fit.coeficients  # noqa: B018


def test_a_printed_result_ends_with_its_warnings():
    fit = surcli.estimate(grunfeld().with_columns(pl.col("firm") + " <b>$"), method="fgls", **FIRMS)
    assert fit.warnings
    assert " ".join(str(fit).split()).endswith(" ".join(f"warning: {warning.message}" for warning in fit.warnings))
    page = fit._repr_html_()
    assert page.count('<p class="warning">') == len(fit.warnings)
    assert "Chrysler &lt;b&gt;" in page
    assert "<b>" not in page


def test_dir_lists_the_public_names():
    assert {name for name in dir(surcli) if not name.startswith("_")} == {*surcli.__all__, "SCHEMA_VERSION"}
    assert {"estimate", "EstimateResult", "DataError"} <= set(dir(surcli))
