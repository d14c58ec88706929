"""Random combinations of features on tiny panels, and what must hold for each of them.

`python -m tests.support.combiner FIRST LAST` tries a range of seeds, and prints the settings of each one that fails.
"""

import json
import pickle
import random
import sys
import tempfile
import traceback
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import polars as pl

import surcli
from tests.support.common import sur

CALENDARS = {
    "count": lambda t: str(t + 1),
    "year": lambda t: str(1980 + t),
    "five years": lambda t: str(1850 + 5 * t),
    "quarter": lambda t: f"{2000 + t // 4}Q{t % 4 + 1}",
    "month": lambda t: f"{2000 + t // 12}m{t % 12 + 1}",
    "packed month": lambda t: f"{2000 + t // 12}{t % 12 + 1:02d}",
    "month end": lambda t: str(date(2000 + (t + 1) // 12, (t + 1) % 12 + 1, 1) - timedelta(1)),
    "week": lambda t: (date(2019, 11, 1) + timedelta(7 * t)).strftime("%d/%m/%Y"),
    "weekday": lambda t: str(date(2021, 3, 1) + timedelta(7 * (t // 5) + t % 5)),
}
TERMS = ["log(p)", "lag(z)", "diff(z)", "lag(y)", "C(g)", "center(z)", "I(z > 0)", "poly(p, 2)", "m", "m:z", "I(z^2)"]
METHODS = ["auto", "auto", "auto", "ols", "ols", "fgls", "fgls", "ifgls", "adaptive", "fglasso", "ridge", "uze"]
SHORT = 14
"""Periods. With so few, the coefficients, lags and folds of some combinations leave none."""


@dataclass
class Case:
    frame: pl.DataFrame
    """Long, and as the model needs it."""
    settings: dict
    layout: str
    rng: random.Random


def draw_frame(rng, n, t):
    normal = np.random.default_rng(rng.getrandbits(32)).normal
    shock, market, errors = normal(size=t), normal(size=t), normal(size=(2, n, t))
    if rng.random() < 0.5:
        for step in range(1, t):
            errors[:, :, step] += 0.7 * errors[:, :, step - 1]
    z, q, r = normal(size=(3, n, t))
    x, spell = q + r + 0.3 * errors[0] + normal(size=(n, t)), CALENDARS[rng.choice(list(CALENDARS))]
    frame = pl.DataFrame(
        {
            "unit": np.repeat(["a_1", "B & C", "d[2]", "É", "e10", "e9", "50%"][:n], t),
            "time": [spell(step) for step in range(t)] * n,
            "y": (1 + x + z + shock + errors[0]).ravel(),
            "v": (x - z + shock + errors[1]).ravel(),
            **{name: values.ravel() for name, values in {"x": x, "z": z, "q": q, "r": r}.items()},
            "m": np.tile(market, n),
            "p": np.exp(normal(size=n * t) / 2),
            "w": np.exp(normal(size=n * t) / 2),
            "g": [rng.choice([1, 2, 3]) for _ in range(n * t)],
            "block": np.tile(np.arange(t) // 2, n),
        }
    )
    if rng.random() < 0.3:
        frame = frame.filter(pl.col("time") != spell(t // 2))
    if rng.random() < 0.4:
        frame = frame.filter(pl.Series([rng.random() > 0.08 for _ in range(frame.height)]))
    if rng.random() < 0.3:
        frame = frame.with_columns(pl.when(pl.Series([rng.random() > 0.05 for _ in range(frame.height)])).then("x"))
    if rng.random() < 0.15:
        frame = frame.filter((pl.col("unit") != "a_1") | (pl.int_range(pl.len()) < 2))
    return frame


def draw(seed):
    rng = random.Random(seed)
    frame = draw_frame(rng, rng.choice([1, 2, 3, 3, 4, 5, 7]), rng.choice([7, 10, 14, 24, 30, 45]))
    kind, extra = rng.choice(["long", "long", "long", "stacked", "wide"]), rng.sample(TERMS, rng.choice([0, 1, 1, 2]))
    right = " + ".join(["x", *extra]) + rng.choice(["", "", "", " - 1"])
    own = f" | {' + '.join(['q', 'r', *extra])}" if rng.random() < 0.15 else ""
    left = rng.choice(["y", "y", "y - m", "diff(y)"])
    settings = {"method": rng.choice(METHODS), "time": "time", "jobs": 1}
    if kind == "long":
        settings |= {"unit": "unit", "formula": f"{left} ~ {right}{own}"}
    else:
        settings["eq"] = [f"first: {left} ~ {right}{own}", "v ~ x + z"]
        if kind == "stacked":
            settings["unit"] = "unit"
        else:
            frame = frame.filter(pl.col("unit") == frame["unit"][-1])
    optional = [
        (0.25, {"weights": "w"}),
        (0.15, {"missing": "drop-periods"}),
        (0.3, {"drop_unusable": True}),
        (0.12, {"frequency": "observed"}),
        (0.1 * (not own), {"instruments": ["q", "r", *dict.fromkeys(["z", *extra])]}),
        (0.2 * (kind == "long"), {"cce": True}),
        (0.15, {"pool": "x"}),
        (0.08, {"restrict": "x = 1"}),
        (0.25, {"combine": rng.choice(["mean(x)", "half: x / 2", "exp(x)"])}),
        (0.25, {"test": rng.choice(["x = 1", "x^2 = 1", "mean(x) = 0"])}),
        (0.1, {"test_equal": "x"}),
        (0.15, {"small": True}),
        (0.3 * (kind != "stacked"), rng.choice([{"serial": s} for s in ("ar1", "arma11", "auto", "none")])),
    ]
    for chance, more in optional:
        settings |= more if rng.random() < chance else {}
    errors = [{}, {}, {}, {}, {"shrink": True}, {"cov": "robust"}, {"cov": "hac"}, {"cov": "bootstrap", "draws": 40}]
    errors += [{"cov": "cluster", "cluster": "unit" if kind == "stacked" else "block"}]
    errors += [{"cov": "bootstrap", "draws": 40, "resample": "blocks"}]
    layout = rng.choice(["plain", "semicolons", "parquet", "join", "where", "variables", "periods across"])
    return Case(frame, settings | rng.choice(errors), layout, rng)


def disguised(case, folder):
    """The same data in another order and layout: a path, and the settings that undo the disguise."""
    frame, path = case.frame.sample(fraction=1.0, shuffle=True, seed=0), folder / "data"
    long, more = frame.unpivot(index=["unit", "time"], variable_name="item"), {}
    n, t = frame["unit"].n_unique(), frame["time"].n_unique()
    if case.layout == "join":
        frame.select("time", "m").unique().write_csv(folder / "other")
        frame, more = frame.drop("m"), {"join": str(folder / "other")}
    elif case.layout == "where":
        decoys = frame.with_columns(pl.col("y") * 2, sex=pl.lit("F"))
        frame, more = pl.concat([decoys, frame.with_columns(sex=pl.lit("T"))]), {"where": "sex = 'T'"}
    elif case.layout == "variables":
        frame, more = long, {"variable": "item"}
    elif case.layout == "periods across" and len(frame["time"][0]) > 3 and frame.height == n * t and n > 1:
        frame, more = long.pivot("time", index=["unit", "item"]), {"variable": "item"}
    if case.layout == "parquet":
        frame.write_parquet(path)
    elif case.layout == "semicolons":
        frame.write_csv(path, separator=";", decimal_comma=True)
    else:
        frame.write_csv(path)
    return path, more


def numbers(fit, name):
    return fit.table.sort("equation", "term")[name].to_numpy()


def assert_same(fit, other, factor=1.0, tolerance=1e-6):
    """In standard errors, or in absolute terms for a coefficient that a restriction fixes."""
    assert numbers(fit, "term").tolist() == numbers(other, "term").tolist()
    for name in ("estimate", "std_error"):
        gap = np.abs(numbers(other, name) / factor - numbers(fit, name))
        assert (gap <= tolerance * numbers(fit, "std_error") + 1e-9).all(), (name, gap.max())


def check_outputs(case, fit):
    json.loads(fit.to_json(), parse_constant=lambda constant: 1 / 0)
    assert pickle.loads(pickle.dumps(fit)).to_json() == fit.to_json()
    for form in ("table", "markdown", "latex", "html"):
        text = fit.to_text(form, layout=case.rng.choice(["rows", "columns"]), stars=case.rng.random() < 0.5)
        assert "nan" not in text.lower().split(), text
    errors = np.sqrt(np.diag(fit.extra("vcov").select(pl.selectors.float()).to_numpy()).clip(0))
    np.testing.assert_allclose(errors, fit.table["std_error"], rtol=1e-6, atol=1e-6)


def check_predictions(fit, path):
    fitted = fit.extra("residuals").with_columns(pl.col("time").cast(pl.String))
    predicted = surcli.predict(json.loads(fit.to_json()), path, where=fit["model"]["reading"]["where"]).table
    both = fitted.join(predicted, on=[key for key in ("equation", "unit", "time") if key in fitted.columns])
    assert both.height == fitted.height
    np.testing.assert_allclose(both["prediction"], both["fitted"], rtol=1e-7, atol=1e-8)
    np.testing.assert_allclose(both["observed_right"], both["observed"], rtol=1e-7, atol=1e-8)


def expected_refusals(case):
    """The error codes that the case's own settings and shape call for."""
    settings, counts = case.settings, case.frame.drop_nulls()["unit"].value_counts()["count"]
    equations, method = 2 if "eq" in settings else len(counts), settings["method"]
    stacked = "eq" in settings and "unit" in settings
    short = counts.min() <= SHORT
    by_order = settings.get("cov") == "hac" or settings.get("resample") == "blocks"
    instrumented = "instruments" in settings or "|" in str(settings.get("formula") or settings["eq"])
    contradictions = [
        stacked and by_order,
        settings.get("small") and settings.get("cov") == "bootstrap",
        settings.get("shrink") and method == "ridge",
        instrumented and method == "uze",
    ]
    fixed = settings.keys() & {"pool", "restrict"}
    reasons = {
        "invalid_option": any(contradictions),
        "unknown_term": equations == 1 and settings.keys() & {"pool", "test_equal"},
        "nothing_to_shrink": (settings.get("shrink") and (equations < 3 or fixed)) or (method == "ridge" and fixed),
        "untestable": fixed and settings.keys() & {"test", "test_equal"},
        "too_few_units": settings.get("cce") and equations == 1,
        "unbalanced": method == "uze",
        "q_too_small": method == "uze",
        "too_few_periods": short,
        "too_many_equations": short and method in ("fgls", "ifgls"),
        "no_maximum": method == "ifgls" and (short or settings.get("cce")),
        "bootstrap_failed": settings.get("cov") == "bootstrap" and (short or settings.get("resample") == "blocks"),
    }
    return {code for code, applies in reasons.items() if applies}


def check(seed, folder, thorough=False):
    """False if the combination is refused, as it may be only for a reason that it gives, and then in every layout."""
    case = draw(seed)
    path, more = disguised(case, folder)
    try:
        plain = surcli.estimate(case.frame, **case.settings)
    except surcli.SurError as error:
        assert error.code in expected_refusals(case), f"unexpected refusal: {error.message}"
        try:
            surcli.estimate(path, **case.settings, **more)
        except surcli.SurError as again:
            assert again.code == error.code
            return False
        raise AssertionError(f"refused only as a plain frame: {error.message}") from None
    fit = surcli.estimate(path, **case.settings, **more)
    assert_same(plain, fit)
    check_outputs(case, fit)
    check_predictions(fit, path)
    drift = surcli.compare(path, baseline=json.loads(fit.to_json()), max_shift=1e-3, jobs=1)
    assert drift.failure is None, drift.failure.message
    if case.settings["method"] != "ridge" and not case.settings.keys() & {"restrict", "combine"}:
        larger = case.frame.with_columns(pl.all().exclude("unit", "time", "g", "block", "p", "x", "z", "q", "r") * 64)
        if not any(term in str(case.settings) for term in ("lag(y)", "+ m", "cce")):
            assert_same(plain, surcli.estimate(larger, **case.settings), factor=64.0, tolerance=1e-3)
    if thorough:
        check_other_commands(case, fit, drift)
        check_command_line(case, path, more)
        check_forecasts(case)
    return True


def check_other_commands(case, fit, drift):
    shared = {k: v for k, v in case.settings.items() if k not in ("method", "test", "test_equal", "combine")}
    methods = list(dict.fromkeys(["ols", case.settings["method"]]))
    placebo = surcli.compare(case.frame, methods=methods, placebo=2, **shared)
    for result in (placebo, drift):
        pickle.loads(pickle.dumps(result)).to_text(case.rng.choice(["table", "latex", "html"]))
        json.loads(result.to_json(), parse_constant=lambda constant: 1 / 0)
    if case.rng.random() < 0.25:
        case.rng.choice([fit, fit, placebo]).plot().draw_without_rendering()


def flags(settings):
    for name, value in settings.items():
        flag = f"--{name.replace('_', '-')}"
        for item in value if isinstance(value, list) else [value]:
            yield from [flag] if item is True else [flag, item]


def check_command_line(case, path, more):
    rng, settings = case.rng, case.settings | more
    files = {name: path.with_name(f"{name}.{rng.choice(['csv', 'json', 'parquet'])}") for name in ("residuals", "vcov")}
    output = path.with_name(f"out.{rng.choice(['txt', 'csv', 'json', 'parquet', 'md', 'tex', 'html'])}")
    sur("estimate", path, *flags(settings | files), "-o", output)
    of_fit = (
        "method",
        "test",
        "test_equal",
        "combine",
        "small",
        "serial",
        "shrink",
        "cov",
        "cluster",
        "draws",
        "resample",
    )
    model = {name: value for name, value in settings.items() if name not in (*of_fit, "jobs")}
    sur("check", path, *flags(model))
    for command in ("cv-lambda", "finite-sample"):
        assert sur(command, path, *flags(model), code=None).exit_code in (0, 2, 4)


def check_forecasts(case):
    """A fit of the earlier periods predicts the later ones alike, in whatever order they come."""
    times = case.frame["time"].unique(maintain_order=True)
    try:
        fit = surcli.estimate(case.frame.filter(~pl.col("time").is_in(times.tail(2).implode())), **case.settings)
        forwards = surcli.predict(fit, case.frame).table
    except surcli.SurError as error:
        assert error.code in expected_refusals(case) | {"unknown_level"}, error.message
        return
    backwards = surcli.predict(fit, case.frame.reverse()).table
    keys = [key for key in ("equation", "unit", "time") if key in forwards.columns]
    for name in ("prediction", "pred_high"):
        np.testing.assert_allclose(forwards.sort(keys)[name], backwards.sort(keys)[name], rtol=1e-8)


if __name__ == "__main__":
    fitted = 0
    for seed in range(int(sys.argv[1]), int(sys.argv[2])):
        with tempfile.TemporaryDirectory() as name:
            try:
                fitted += check(seed, Path(name), thorough=True)
            except Exception:
                case = draw(seed)
                print(f"Seed {seed}: {case.layout}, {case.settings}\n{traceback.format_exc(-3)}", flush=True)
    print(fitted, "combinations were fitted and passed")
