"""The steps of a fit, in order: check the options, filter serial correlation, choose a method, fit it, impose a
common long run, correct the bias of a lagged response, shrink.
"""

from __future__ import annotations

from dataclasses import replace

from surcli.base.errors import Notice
from surcli.base.options import mention
from surcli.base.options.checks import require
from surcli.base.options.estimation import Options
from surcli.base.runtime import Runtime
from surcli.estimation.core.basis import Problem
from surcli.estimation.estimators import registry
from surcli.estimation.estimators.fit import Fit, Origin
from surcli.estimation.fitting.default import Decisions

_WEIGHT_AFTER_CCE = Notice(
    "weight_after_cce",
    f"After {mention('cce')} the residuals nearly sum to zero in each period. An estimated weighting matrix then "
    "pulls each "
    f"unit's slopes towards the others', and its intervals are too narrow. Use {mention('method', 'ols')}.",
)


def fit(problem: Problem, options: Options, runtime: Runtime) -> Fit:
    """Every command fits through here, and so does each fold and each simulated draw."""
    decisions = Decisions(problem, _checked(problem, options))
    decisions.settle_layout()
    serial, cautions = decisions.settle_errors()
    filtered = decisions.problem if serial is None else serial.process.whiten(decisions.problem)
    chosen = decisions.settle_method(filtered)
    corrects_bias = decisions.corrects_bias()
    fitting, correcting = runtime.stages(1, 2 if corrects_bias else 0)
    result = _estimate(filtered, chosen, fitting)
    result = replace(
        result,
        options=replace(result.options, serial="none" if serial is None else serial.kind),
        serial=serial,
        notices=(*decisions.reasons, *cautions, *result.notices),
    )
    if corrects_bias:
        from surcli.estimation.fitting.bias import subtract_bias

        result = subtract_bias(result, fit, correcting)
    result = decisions.record(result)
    if options.shrink:
        from surcli.estimation.fitting.shrinkage import shrink

        return decisions.record(shrink(result))
    return result


def _checked(problem: Problem, options: Options) -> Options:
    """Refuse options that do not suit the problem, and return them with any alias of a method resolved."""
    registry.check_options(options)
    registry.check_instruments(options, instrumented=problem.system.instruments is not None)
    require(
        problem.system.absorption is None or not registry.method_entry(options.method).has_theory,
        f"The exact theory does not count absorbed effects. Use C(column) in place of {mention('absorb')}.",
    )
    if problem.system.common_long_run is not None:
        registry.check_common_long_run(options, instrumented=problem.system.instruments is not None)
    return replace(options, method=registry.ALIASES[options.method]) if options.method in registry.ALIASES else options


def _estimate(problem: Problem, options: Options, runtime: Runtime) -> Fit:
    system = problem.system
    registry.require_room(options.method, system.n_equations, system.n_periods)
    if system.absorption is not None and "divisor" in registry.METHODS[options.method].options:
        # The divisor T would leave out the effects' degrees of freedom, which can be half of all.
        options = replace(options, divisor=options.divisor or "geomean")
    result: Fit = registry.module_of(options.method).fit(problem, options, runtime)
    if system.common_long_run is not None:
        from surcli.estimation.fitting.pooled_long_run import pool_long_run

        result = pool_long_run(result)
    if system.controls_for_common_shocks and result.origin not in (Origin.KNOWN, Origin.VARIANCES):
        return replace(result, notices=(_WEIGHT_AFTER_CCE, *result.notices))
    return result
