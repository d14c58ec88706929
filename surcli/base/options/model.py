"""The options that say what to fit."""

from collections.abc import Sequence
from typing import Literal, TypeAlias

from surcli.base.options.declaration import Declared, Defaulted, Maybe, Named, Option, Rule, Several, at_least

Columns: TypeAlias = Option[str | Sequence[str], str | None]
"""This kind of option names one column or several, which are kept as "a,b"."""
_EQUATION = "`{}`: {}"
_FORMULAS = Rule("formula", "eq")
_AGAINST_PERIOD_MEANS = (
    Rule(
        "eq",
        reason="It averages one response over units, so it needs a long panel.\n"
        "Use {formula}, with {units_across} if each column is a unit.",
    ),
    Rule("absorb", reason="Each unit already has its own constant."),
)


class Model(Declared):
    HEADING = "What to fit"

    unit: Columns = Option(
        "The column that names the units, or a,b for several. In a long panel each unit is an equation.",
        shown="unit",
        convert=",".join,
        metavar="COL",
        brief="The column of units; each unit is an equation.",
    )
    time: Columns = Option(
        "The column that names the periods, or year,month.",
        shown="time",
        convert=",".join,
        metavar="COL",
        brief="The column of periods.",
    )
    frequency: Maybe[Literal["day", "weekday", "week", "month", "quarter", "year", "observed"]] = Option(
        "The length of a period. With observed, the times in the data are consecutive, as trading days are.",
        shown="inferred",
    )
    y: Columns = Option(
        "The response (dependent variable). A list a,b,c gives one equation for each.",
        shown="y",
        convert=",".join,
        excludes=[_FORMULAS],
        metavar="COL",
        brief="The response, or a,b,c for one equation each.",
    )
    x: Several[str] = Option(
        "The regressors.",
        shown="every other numeric column",
        excludes=[_FORMULAS],
        metavar="A,B",
        brief="The regressors; by default all other columns.",
    )
    intercept: Defaulted[bool] = Option(
        "Fit each equation with or without a constant.",
        default=True,
        shown="with a constant",
        flag="--intercept/--no-intercept",
    )
    formula: Maybe[str] = Option(
        'The model of every unit, as in "log(y) ~ x + lag(x) + C(g)".',
        excludes=[Rule("eq", reason="The first is for long panels and the second for wide data. Give one of them.")],
        metavar="TEXT",
        is_formula=True,
    )
    eq: Named = Option(
        'One equation of wide data, as in "demand: q ~ p + income".', metavar="TEXT", is_formula=True, pair=_EQUATION
    )
    formulas: Named = Option(
        'Such as "y ~ x + z". One is the model of every unit, if there are units. Otherwise each is an equation.',
        metavar="FORMULA",
        is_formula=True,
        is_argument=True,
        pair=_EQUATION,
    )
    instruments: Several[str] = Option(
        "All the exogenous variables, included and excluded. A regressor that is not listed is endogenous.",
        needs=[
            Rule(
                "x",
                "formula",
                "eq",
                words="{x} or a formula to name the regressors",
                reason="By default every column would be one, the instruments too.",
            )
        ],
        metavar="A,B",
        is_formula=True,
    )
    absorb: Columns = Option(
        "Fixed effects that are swept out and not reported, such as firm,year or industry:year.",
        convert=",".join,
        metavar="A,B",
        brief="Fixed effects, such as firm,year.",
    )
    cce: Defaulted[bool] = Option(
        "Common correlated effects: add the cross-sectional means of the response and the regressors.",
        default=False,
        excludes=_AGAINST_PERIOD_MEANS,
    )
    cce_lags: Maybe[int] = Option(
        "Add the cross-sectional means and this many of their lags, for a dynamic model.",
        within=at_least(0),
        excludes=_AGAINST_PERIOD_MEANS,
    )
    weights: Columns = Option(
        "The column of analytic weights, or a list with one for each equation.", convert=",".join, metavar="COL"
    )
    missing: Defaulted[Literal["keep", "drop-periods", "error"]] = Option(
        "How to treat missing values: keep uses every complete row, and drop-periods only complete periods.",
        default="keep",
        metavar="RULE",
    )
    drop_unusable: Defaulted[bool] = Option(
        "Leave out equations that are too short or fitted perfectly.", default=False
    )
    restrict: Several[str] = Option(
        'A linear restriction, as in "[a]price + [b]cost = 0".',
        metavar="TEXT",
        brief='A restriction, such as "[a]price = [b]price".',
    )
    pool: Several[str] = Option(
        "Terms that have the same coefficient in all equations. Write slopes for every regressor, or all for the "
        "intercept too.",
        metavar="A,B",
        brief="Terms common to all equations, or slopes.",
    )


class Clustering(Declared):
    HEADING = "Standard errors"

    cluster: Columns = Option(
        "Cluster the standard errors by this column. Write a,b for two-way clustering, and a:b for each combination.",
        convert=",".join,
        metavar="COL",
        brief="Cluster the standard errors by this column.",
    )
