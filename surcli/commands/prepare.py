"""From a command's arguments and its file to a problem that the estimators can solve."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from surcli.base.errors import EstimationError, Notice
from surcli.base.options import mention
from surcli.base.options.checks import require
from surcli.base.options.declaration import Declared
from surcli.base.options.estimation import Options, Running
from surcli.base.options.model import Clustering
from surcli.base.options.reading import ReadOptions
from surcli.base.runtime import Runtime, no_progress
from surcli.commands.pooling import as_stacked, pooling_notices, warn_all_slopes_pooled
from surcli.data.formats.files import fetch
from surcli.data.tabular.table import Source
from surcli.estimation.core.basis import Problem, orthonormalize
from surcli.estimation.estimators.registry import require_room
from surcli.model.formula.distributed_lags import lags_that_fit
from surcli.model.hypotheses.coefficients import Coefficients
from surcli.model.hypotheses.linear import parse_restrictions
from surcli.model.panel.layout import as_one_regression, open_for
from surcli.model.panel.panel import Panel, build_panel
from surcli.model.panel.plan import Plan, make_plan
from surcli.model.panel.spec import Spec

Revision = Callable[[Plan], Plan]
"""Changes a plan before its columns are loaded, as a refit does to keep what its baseline learned."""


@dataclass(frozen=True)
class Prepared:
    spec: Spec
    panel: Panel
    problem: Problem
    coefficients: Coefficients
    notices: list[Notice]
    reading: ReadOptions = field(default_factory=ReadOptions)


def set_up(panel: Panel, spec: Spec) -> Prepared:
    """Leave out collinear regressors and impose the restrictions. The problem is not yet checked."""
    basis = orthonormalize(panel.system)
    coefficients = Coefficients(basis, panel.columns, panel.column_means)
    long_runs = coefficients.long_runs
    restrictions, redundant = None, list[Notice]()
    if not basis.too_short().all():  # the terms that they name may be lost for want of periods, which is the real fault
        pooled = [name.strip() for name in coefficients.split(spec.pool)]
        ratios = [name for name in pooled if name not in coefficients.terms and long_runs.is_ratio(name)]
        linear = [name for name in pooled if name not in ratios]
        restrictions, redundant = parse_restrictions(coefficients, spec.restrict, linear)
        basis = replace(basis, system=replace(basis.system, common_long_run=long_runs.common(ratios)))
    problem = Problem.of(replace(basis, restrictions=restrictions))
    if spec.pool or spec.restrict:  # tests need to know what is pooled
        coefficients = Coefficients(problem.basis, panel.columns, panel.column_means)
    return Prepared(
        spec,
        panel,
        problem,
        coefficients,
        [*panel.notices, *basis.notices(), *redundant, *pooling_notices(spec, panel, problem.basis)],
    )


Opened = tuple[Source, Spec, list[Notice]]


def read(
    data: Any,
    spec: Spec,
    reading: ReadOptions,
    build: Callable[[list[Opened]], tuple[Panel, Spec]],
    *,
    cluster: bool = False,
    is_refit: bool = False,
) -> Prepared:
    """`build` takes the opened data out of its list, so that it can free the file's bytes before it fills the arrays.

    With `cluster`, a long panel that has to become one regression is clustered by unit.
    """
    data = fetch(data)
    prepared = set_up(*build([open_for(data, spec, reading, cluster=cluster)]))
    if spec.pool and not prepared.spec.pool:
        return replace(prepared, notices=[*prepared.notices, *warn_all_slopes_pooled(spec, prepared.coefficients)])
    if (stacking := as_stacked(prepared.spec, prepared.panel, prepared.problem.basis, is_refit=is_refit)) is None:
        return prepared
    stacked, reason = stacking
    cluster = cluster and stacked.formula == prepared.spec.formula  # a unit's own slopes cannot be clustered by unit
    stacked, notices = as_one_regression(open_for(data, prepared.spec, reading)[0], stacked, reason, cluster=cluster)
    as_one = set_up(*build([(*open_for(data, stacked, reading)[:2], notices)]))
    return prepared if as_one.problem.basis.too_short().any() else as_one


def prepare(
    data: Any, spec: Spec, reading: ReadOptions, method: str, revise: Revision | None = None, *, cluster: bool = False
) -> Prepared:
    """Read and check the data. A system too large for `method` is refused before it is built."""

    def build(opened: list[Opened]) -> tuple[Panel, Spec]:
        source, spec, notices = opened.pop()
        plan = make_plan(source, spec)
        plan = revise(plan) if revise else plan
        table = plan.load(source)
        del source
        for notice in notices:
            table.tell(notice)
        return build_panel(table, plan, spec, reading.date_format, lambda n, t: require_room(method, n, t)), spec

    prepared = read(data, spec, reading, build, cluster=cluster, is_refit=revise is not None)
    if obstacles := prepared.problem.obstacles():
        error = _with_advice_on_lags(obstacles[0], prepared)
        error.warnings = [notice for notice in prepared.notices if notice.severity == "warning"]
        raise error
    return replace(prepared, reading=reading)


def _with_advice_on_lags(error: EstimationError, prepared: Prepared) -> EstimationError:
    if error.code != "too_few_periods":
        return error
    system = prepared.panel.system
    spare = system.counts - system.present.sum(axis=1)
    worst = int(spare.argmin())
    advice = lags_that_fit(
        prepared.panel.columns[worst], int(spare[worst]), with_period_means=prepared.spec.has_period_means
    )
    return EstimationError(error.code, f"{error.template} {advice}") if advice else error


def options_of(given: Declared) -> Options:
    """Naming clusters asks for clustered standard errors."""
    settings = given.given(Options)
    if given.given(Clustering):
        settings.setdefault("cov", "cluster")
    return Options(**settings)


def runtime_of(given: Running) -> Runtime:
    return Runtime(given.jobs, given.progress or no_progress)


def with_known_matrix(options: Options, prepared: Prepared) -> Options:
    """With the file or frame of a known covariance read in the order of the equations."""
    if options.sigma is None and options.omega is None:
        return options
    from surcli.data.reshape.known_matrix import known_matrix

    name = "omega" if options.sigma is None else "sigma"
    matrix: Any = known_matrix(getattr(options, name), prepared.panel.system.equations)
    return replace(options, **{name: matrix})


def require_clusters(spec: Spec, options: Options) -> None:
    require(
        (options.cov == "cluster") == bool(spec.cluster),
        f"{mention('cov', 'cluster')} and {mention('cluster', 'COLUMN')} need each other.",
    )
