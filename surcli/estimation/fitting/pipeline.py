"""The steps of a fit, in order: check the options, filter serial correlation, choose a method, fit it, impose a
common long run, correct the bias of a lagged response, shrink.
"""

from __future__ import annotations

from dataclasses import replace

from surcli.base.errors import Notice, note
from surcli.base.options import mention
from surcli.base.options.checks import require
from surcli.base.options.estimation import Options
from surcli.base.runtime import Runtime
from surcli.estimation.core.basis import Problem
from surcli.estimation.estimators import registry
from surcli.estimation.estimators.fit import Fit, Origin
from surcli.estimation.fitting import auto
from surcli.estimation.serial.selection import SerialFilter, explained, select_filter

_OURS = ("auto", "adaptive")
_WEIGHT_AFTER_CCE = Notice(
    "weight_after_cce",
    f"After {mention('cce')} the residuals nearly sum to zero in each period. An estimated weighting matrix then "
    "pulls each "
    f"unit's slopes towards the others', and its intervals are too narrow. Use {mention('method', 'ols')}.",
)


def fit(problem: Problem, options: Options, runtime: Runtime) -> Fit:
    """Every command fits through here, and so does each fold and each simulated draw."""
    asked = _checked(problem, options)
    asked, problem = _with_first_step(asked, problem)
    serial, about_serial = select_filter(problem, registry.serial_setting(asked), asked.rho)
    filtered = problem if serial is None else serial.process.whiten(problem)
    chosen, about_choices = _with_method(filtered, asked, serial)
    corrects = _corrects_bias(problem, asked)
    fitting, correcting = runtime.stages(1, 2 * corrects)
    result = _estimate(filtered, chosen, fitting)
    estimated_something = result.weight is not None or serial is not None
    result = replace(
        result,
        options=replace(result.options, serial="none" if serial is None else serial.kind),
        calibrate=result.calibrate or (asked.method == "auto" and estimated_something),
        serial=serial,
        notices=(*about_choices, *about_serial, *result.notices),
    )
    if corrects:
        from surcli.estimation.fitting.bias import corrected

        result = corrected(result, fit, correcting)
    if asked.shrink:
        from surcli.estimation.fitting.shrinkage import shrink

        return shrink(result)
    return result


def _checked(problem: Problem, options: Options) -> Options:
    """With the method under its own name."""
    registry.check_options(options)
    registry.check_instruments(options, instrumented=problem.system.instruments is not None)
    require(
        problem.system.absorption is None or not registry.method_entry(options.method).has_theory,
        f"The exact theory does not count absorbed effects. Use C(column) in place of {mention('absorb')}.",
    )
    if problem.system.common_long_run is not None:
        registry.check_common_long_run(options, instrumented=problem.system.instruments is not None)
    return replace(options, method=registry.ALIASES[options.method]) if options.method in registry.ALIASES else options


def _corrects_bias(problem: Problem, options: Options) -> bool:
    if problem.system.dynamics is None:
        return False
    return options.bias_correction == "simulated" or (options.bias_correction is None and options.method in _OURS)


def _with_first_step(options: Options, problem: Problem) -> tuple[Options, Problem]:
    """Unweighted, one noisy equation would pass its error through a pooled coefficient into all residuals.

    The textbook methods start so all the same. `auto` and `adaptive` weight each equation by its own variance.
    """
    basis = problem.basis
    if basis.restrictions is None:
        return options, problem
    is_ours = options.method == "adaptive" or (options.method == "auto" and not auto.reason_for_ols(problem, options))
    if options.first_step is None and is_ours:
        options = replace(options, first_step="wls")
    if options.first_step in (None, basis.system.first_step):
        return options, problem
    system = replace(basis.system, first_step=options.first_step)
    return options, Problem.of(replace(basis, system=system), problem.y)


def _with_method(problem: Problem, options: Options, serial: SerialFilter | None) -> tuple[Options, list[Notice]]:
    """The options with `auto` settled, and the note on what was left to the program."""
    over_time = ""
    if registry.serial_setting(options) == "auto" and options.rho is None:
        over_time = explained(problem.system, serial)
    if options.method == "auto":
        chosen, reason = auto.settle(problem, options)
        return chosen, [replace(reason, template=f"{reason.template} {over_time}".rstrip())]
    if over_time:
        return options, [note("serial_chosen", f"{mention('serial', 'auto')}: {over_time}")]
    return options, []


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
