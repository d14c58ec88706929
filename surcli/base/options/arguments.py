"""What each command takes: its positional arguments and its groups of options, in the order of its help."""

from dataclasses import field
from typing import Any, Literal, get_args

from surcli.base.options.declaration import Declared, Maybe, Option, Rule, Several, at_least
from surcli.base.options.estimation import (
    FINITE,
    LEVELS,
    KnownMatrix,
    Lasso,
    MethodName,
    Postestimation,
    Running,
    Seed,
    Shrinkage,
    StandardErrors,
    Tuning,
)
from surcli.base.options.model import Clustering, Model
from surcli.base.options.model_file import FromFile
from surcli.base.options.output import Everything, TableTerms
from surcli.base.options.reading import Reading
from surcli.base.options.simulation import Request

PlaceboKind = Literal["policy", "persistent", "white"]
PLACEBO_KINDS: tuple[PlaceboKind, ...] = get_args(PlaceboKind)


class Comparing(Declared):
    HEADING = MethodName.HEADING

    methods: Several[str] = Option(
        "The methods, such as ols, ridge:sk or adaptive+shrink.",
        shown="all",
        commas=True,
        brief="The methods, such as ols,fgls,auto.",
    )
    baseline: Maybe[Any] = Option(
        "A saved fit, whose method is fitted again to check for drift. In Python also a result or its dictionary.",
        heading="Checking for drift",
        metavar="FIT.json",
        brief="Check this saved fit for drift.",
    )
    max_shift: Maybe[float] = Option(
        "How far a coefficient may move from the baseline, in its standard errors.",
        shown="2",
        within=FINITE,
        needs=[Rule("baseline")],
        heading="Checking for drift",
    )
    placebo: Maybe[int] = Option(
        "Add a regressor with no effect this many times, and count how often it is significant.",
        within=at_least(1),
        heading="Placebo tests",
        brief="Test the intervals with N placebo regressors.",
    )
    placebo_kind: Maybe[PlaceboKind] = Option(
        "The kind of placebo.", shown="each in turn", needs=[Rule("placebo")], heading="Placebo tests"
    )


class DensityTerm(Declared):
    HEADING = Model.HEADING

    term: Maybe[str] = Option(
        'Give the distribution of "[eq]x", or of a linear combination.', brief='The distribution of "[eq]x".'
    )


class Intervals(Declared):
    HEADING = "Intervals"

    level: Maybe[float] = Option(
        "The confidence level.", shown="that of the fit", within=LEVELS, brief="The confidence level."
    )


class Fitting(Tuning, Shrinkage, Lasso, StandardErrors):
    pass


class EstimateArguments(
    Model, FromFile, MethodName, KnownMatrix, Fitting, Clustering, Postestimation, Reading, Running, Seed
):
    data: Any = field(kw_only=False)


class SelectionArguments(Model, FromFile, Lasso, Reading, Running, Seed):
    data: Any = field(kw_only=False)


class CompareArguments(Model, FromFile, Comparing, KnownMatrix, Fitting, Clustering, Reading, Running, Seed):
    data: Any = field(kw_only=False)


class SimulateArguments(Request, Fitting, Running, Seed):
    pass


class FiniteSampleArguments(Model, FromFile, DensityTerm, KnownMatrix, Reading):
    data: Any = field(kw_only=False)


class PredictArguments(Intervals, Reading):
    fit: Any = field(kw_only=False)
    data: Any = field(kw_only=False)


class CheckArguments(Model, FromFile, Clustering, Reading):
    data: Any = field(kw_only=False)


class TableArguments(FromFile, TableTerms, Everything):
    fits: Any = field(kw_only=False)
