"""A cell means the same as a unit, a fixed effect, a cluster and a category, in whatever file."""

from datetime import date

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import surcli
from tests.support.common import codes, column, fails, panel, reloaded
from tests.support.effects import dummies, workers

FRAME = panel(n=6, t=8).with_columns(pl.col("time") + 2000, g=pl.Series(np.random.default_rng(1).integers(4, size=48)))
EVEN = pl.int_range(pl.len()) % 2 == 0
KEYS = {"unit": "unit", "time": "time"}


def fit(data, formula="y ~ x1", **settings):
    model = {"formula": formula} if "unit" in settings else {"eq": [formula]}
    return surcli.estimate(data, method="ols", **model, **settings)


def written(frame, path):
    (frame.write_csv if path.suffix == ".csv" else frame.write_parquet)(path)
    return path


def spelled(texts):
    return pl.col("g").replace_strict(dict(enumerate(texts)))


def assert_same(first, second):
    for name in ("estimate", "std_error"):
        assert_allclose(column(first, name), column(second, name))


@pytest.mark.parametrize("texts", [["NA", "1", "2", "3"], [".", "01", "02", "03"], ["NA", "mill", "None", "farm"]])
def test_a_missing_code_is_no_level(texts, tmp_path):
    path = written(FRAME.select("y", "x1", g=spelled(texts)), tmp_path / "a.csv")
    absorbed = fit(path, absorb="g")
    assert_same(absorbed, fit(FRAME.filter(pl.col("g") > 0).select("y", "x1", "g"), absorb="g"))
    assert_allclose(
        column(absorbed, "estimate"), fit(path, formula="y ~ x1 + C(g)").table.filter(term="x1")["estimate"]
    )
    assert "dropped_rows" in codes(absorbed)
    assert "marked as missing" in fails(3, "estimate", path, "--eq", "y ~ x1", "--cluster", "g")
    assert len(fit(path, cluster="g", where=f"g != '{texts[0]}'").extra("residuals")) == (FRAME["g"] > 0).sum()


def test_namibia_is_a_level():
    plain = FRAME.select("y", "x1", "g")
    countries = plain.with_columns(spelled(["NA", "ZA", "BW", "AO"]))
    result = fit(countries, absorb="g", cluster="g")
    assert_same(result, fit(plain, absorb="g", cluster="g"))
    assert "na_level" in result.to_json()
    assert_same(fit(countries, absorb="g", na="NA"), fit(plain.filter(pl.col("g") > 0), absorb="g"))
    named = FRAME.with_columns(pl.col("unit").replace("u000", "NA"))
    assert_same(fit(named, absorb="unit", **KEYS), fit(FRAME, absorb="unit", **KEYS))


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (["1", "2", "3", "100000"], ["1.0", "2.00", "3.0", "1e+05"]),
        (["TRUE", "FALSE"] * 2, ["True", "false"] * 2),
        ([f"2020-01-1{day}" for day in range(4)], [f"2020-01-1{day}T00:00:00.000" for day in range(4)]),
        ([f"900719925474099{end}" for end in range(20, 24)], [f"900719925474099{end}.0" for end in range(20, 24)]),
    ],
)
def test_two_spellings_are_one_level(first, second):
    once, twice = (
        FRAME.select("y", "x1", g=pl.when(EVEN).then(spelled(first)).otherwise(spelled(other)))
        for other in (first, second)
    )
    assert_same(fit(twice, absorb="g"), fit(FRAME.select("y", "x1", g=pl.col("g") % len(set(first))), absorb="g"))
    assert_same(fit(twice, cluster="g"), fit(once, cluster="g"))
    assert surcli.predict(fit(twice, absorb="g"), twice).table["prediction"].null_count() == 0


def test_units_and_periods_in_two_spellings():
    number = pl.col("unit").str.slice(1).cast(int)
    day = pl.date(2020, 1, pl.col("time") - 1987)
    clean = FRAME.with_columns(unit=number, time=day)
    mixed = FRAME.with_columns(
        unit=pl.when(EVEN).then(number.cast(str)).otherwise(number.cast(float).cast(str)),
        time=pl.when(number < 3).then(day.cast(str)).otherwise(day.dt.strftime("%d/%m/%Y")),
    )
    settings = {"formula": "y ~ lag(x1)", "absorb": "unit,time", **KEYS}
    result, expected = fit(mixed, **settings), fit(clean, **settings)
    assert_same(result, expected)
    assert_allclose(
        surcli.predict(result, mixed).table["prediction"], surcli.predict(expected, clean).table["prediction"]
    )
    floats = clean.with_columns(pl.col("unit").cast(float).cast(str))
    by_unit = fit(clean, **KEYS)
    assert surcli.predict(by_unit, floats).table.equals(surcli.predict(by_unit, clean).table)
    assert len(fit(floats.with_columns(pl.col("unit").replace("0.0", "NA")), **KEYS).equations) == 5


@pytest.mark.parametrize(
    ("texts", "warned"),
    [(["7", "07", "007", "8"], False), (["1.1", "1.10", "1.2", "2"], True), (["a b", "A  b", "c", "d"], True)],
)
def test_codes_stay_apart(texts, warned):
    plain = FRAME.select("y", "x1", "g")
    result = fit(plain.with_columns(spelled(texts)), absorb="g")
    assert_same(result, fit(plain, absorb="g"))
    assert ("similar_labels" in codes(result)) == warned


@pytest.mark.parametrize("keys", [KEYS, {}])
def test_one_warning_for_a_column_in_several_roles(keys):
    frame = FRAME.with_columns(pl.col("unit").replace("u001", "U000"))
    frame = frame if keys else frame.select("y", "x1", firm="unit")
    name = "unit" if keys else "firm"
    result = fit(frame, absorb=name, cluster=name, **keys)
    assert [warning.code for warning in result.warnings].count("similar_labels") == 1


DAYS = [date(2020, 1, 13 + day) for day in range(4)]


@pytest.mark.parametrize(
    ("typed", "texts"),
    [
        (pl.Series([1, 2, 3, 4]), ["1.0", "2.0", "3.0", "4.0"]),
        (pl.Series([0.5, 1, 1.5, 2]), ["0.50", "1.00", "1.50", "2.00"]),
        (pl.Series([True, False] * 2), ["TRUE", "FALSE"] * 2),
        (pl.Series(DAYS).cast(pl.Datetime("ns")), list(map(str, DAYS))),
        (pl.Series(DAYS), [f"{day:%m/%d/%Y}" for day in DAYS]),
    ],
)
def test_a_fit_of_one_format_predicts_another(typed, texts, tmp_path):
    paths = [
        written(FRAME.select("y", "x1", g=values.gather(FRAME["g"])), tmp_path / name)
        for values, name in ((typed, "a.parquet"), (pl.Series(texts), "a.csv"))
    ]
    for fitted, other in (paths, paths[::-1]):
        result = fit(fitted, absorb="g")
        assert_allclose(
            surcli.predict(reloaded(result), other).table["prediction"], result.extra("residuals")["fitted"]
        )


@pytest.mark.parametrize("texts", [["1.0", "2.0", "3.0", "4.0"], ["NA", "1", "1.0", "2"]])
def test_levels_that_release_0_3_saved_as_typed(texts):
    plain = FRAME.select("y", "x1", "g")
    result = fit(plain, absorb="g")
    document = reloaded(result)
    saved = document["model"]["fixed_effects"][0]["levels"][0]
    saved["g"] = [texts[int(level)] for level in saved["g"]]
    predicted = surcli.predict(document, plain.with_columns(spelled(texts))).table["prediction"]
    assert_allclose(predicted, result.extra("residuals")["fitted"])


@pytest.mark.parametrize("time", [pl.col("time").cast(pl.Float32), pl.col("time").cast(float).cast(str)])
def test_whole_periods_have_no_decimals(time):
    frame = FRAME.filter(pl.col("time") != 2004).with_columns(time)
    result = fit(frame, **KEYS)
    assert "after 2003." in result.to_json()
    assert "2003.0" not in result.to_json()
    for table in (result.extra("residuals"), surcli.predict(result, frame).table):
        assert table["time"].cast(str)[0] == "2000"


def respelled(spell):
    """Twelve firms, whose label `key` may be spelled in another way in later years."""
    frame = workers()
    return frame.with_columns(key=pl.Series([spell(firm, year > 2002) for firm, year in frame["firm", "year"].rows()]))


@pytest.mark.parametrize(
    "spell",
    [
        lambda firm, is_late: f"{firm}{'.0' * is_late}" if firm else "EU",
        lambda firm, is_late: f"2000-01-{firm + 1:02}{' 00:00:00' * is_late}",
        lambda firm, is_late: 10**17 + firm,
    ],
)
@pytest.mark.parametrize("model", [{"eq": "a ~ x + C(key)"}, {"eq": "a ~ x", "absorb": "key"}])
def test_categories_and_fixed_effects_have_the_same_levels(spell, model):
    frame = respelled(spell)
    expected = np.linalg.lstsq(np.column_stack([frame["x"], dummies(frame, "firm")]), frame["a"].to_numpy())[0][0]
    fit = surcli.estimate(frame, **model, method="ols")
    assert fit.coef["a", "x"] == pytest.approx(expected) and not fit.warnings


def test_a_category_warns_of_labels_that_differ_in_case():
    frame = respelled(lambda firm, is_late: f"{'F' if is_late else 'f'}{firm}")
    assert codes(surcli.estimate(frame, eq="a ~ x + C(key)", method="ols")) == {"similar_labels"}


@pytest.mark.parametrize(
    ("key", "model"),
    [
        (pl.datetime(2000, 1, pl.col("firm") + 1), {"eq": "a ~ x + C(key)"}),
        (((pl.col("firm") + 1) / 10).cast(pl.Float32), {"eq": "a ~ x", "absorb": "key"}),
    ],
)
def test_a_fit_predicts_the_csv_export_of_its_frame(key, model, tmp_path):
    frame = workers().with_columns(key=key)
    frame.write_csv(tmp_path / "export.csv", datetime_format="%Y-%m-%d")
    fit = surcli.estimate(frame, **model, method="ols")
    assert fit.predict(tmp_path / "export.csv").table["prediction"].equals(fit.predict(frame).table["prediction"])
