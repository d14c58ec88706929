"""The steps of a fit, in order."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from surcli.errors import Notice, note
from surcli.options.estimation import Options
from surcli.runtime import Runtime

if TYPE_CHECKING:
    from surcli.core.basis import Problem
    from surcli.estimators.fit import Fit
from surcli.estimators.registry import (
    ALIASES,
    METHODS,
    check_instruments,
    check_options,
    module_of,
    require_room,
    serial_setting,
)
from surcli.fitting.auto import choose
from surcli.options import mention

_AFTER_CCE = (
    f"After {mention('cce')} the residuals nearly sum to zero in each period. An estimated weight then pulls each "
    f"unit's slopes towards the others', and its intervals are too narrow. Use {mention('method', 'ols')}."
)


def fit(problem: Problem, options: Options, runtime: Runtime) -> Fit:
    """Run the method that `options` names, on data filtered as `options.serial` says."""
    from surcli.estimators.fit import Origin
    from surcli.serial.selection import explained, select_filter

    check_options(options)
    system = problem.system
    check_instruments(options, instrumented=system.instruments is not None)
    options = replace(options, method=ALIASES.get(options.method, options.method))
    automatic, serial = options.method == "auto", serial_setting(options)
    persistence, notices = select_filter(problem, serial, options.rho)
    if persistence is not None:
        problem = persistence.process.whiten(problem)
    over_time = explained(problem.system, persistence) if serial == "auto" and options.rho is None else ""
    if automatic:
        method, reason = choose(problem, options)
        reason = replace(reason, template=f"{reason.template} {over_time}".rstrip())
        options, notices = replace(options, method=method), (reason, *notices)
        check_options(options, chosen_by_auto=True)
        if system.instruments is not None and "iv_step" in METHODS[method].options:
            options = replace(options, iv_step=options.iv_step or "residuals")
    elif over_time:
        notices = (note("serial_chosen", f"{mention('serial', 'auto')}: {over_time}"), *notices)
    require_room(options.method, problem.system.n_equations, problem.system.n_periods)
    result = module_of(options.method).fit(problem, options, runtime)
    if system.n_means and result.origin is not Origin.KNOWN:
        notices += (Notice("weight_after_cce", _AFTER_CCE),)
    result = replace(
        result,
        options=replace(result.options, serial="none" if persistence is None else persistence.kind),
        calibrate=result.calibrate or (automatic and (result.weight is not None or persistence is not None)),
        serial=persistence,
        notices=(*notices, *result.notices),
    )
    if options.shrink:
        from surcli.fitting.shrinkage import shrink

        return shrink(result)
    return result
