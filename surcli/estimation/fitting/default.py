"""Every decision that is left to the program, which is what `auto` means.

They are made in stages, because the later ones need residuals: the layout, the errors, the method, and the intervals.
The outcome is the fit's `Choices`. No other file asks whether a method is `auto`.
"""

from __future__ import annotations

from dataclasses import replace

from surcli.base.errors import EstimationError, Notice, count, note
from surcli.base.options import mention
from surcli.base.options.estimation import Options
from surcli.estimation.core.basis import Problem
from surcli.estimation.core.choices import Choices
from surcli.estimation.core.system import System
from surcli.estimation.estimators import registry
from surcli.estimation.estimators.fgls import sample_weight
from surcli.estimation.estimators.fit import Fit, Origin
from surcli.estimation.serial.autocorrelation import autocorrelation
from surcli.estimation.serial.selection import SerialFilter, best_fitting_filter, named_filter

_SERIAL_TEST_LEVEL = 0.025
"""This is about the share of panels with independent errors that get a filter."""
_LEAST_AUTOCORRELATION = 0.06
"""Below this, ignoring it costs a 95% interval at most 1.5 points of coverage."""
_PERIODS_PER_EQUATION = 10
"""FGLS overstates its precision by about 2N / T, which from here on is small enough to calibrate away."""
_FEW_EQUATIONS = 5
_PERIODS_PER_EQUATION_IF_FEW = 4
"""So few equations have little structure for a lasso to find."""


def _is_default(options: Options) -> bool:
    return registry.method_entry(options.method).chooses


# The layout


def wants_unit_clusters(method: str, typed: Options) -> bool:
    """Whether a panel that has to become one regression is clustered by unit. It is asked before the data are read."""
    options = registry.options_for(method, typed)
    return _is_default(options) and "cov" not in vars(typed) and not options.shrink


def settle_layout(problem: Problem, options: Options) -> tuple[Problem, Options]:
    """Take up any clusters that the layout brought, and choose the first estimate under restrictions.

    Unweighted, one noisy equation would pass its error through a pooled coefficient into all residuals. The textbook
    methods start so all the same. The default and `adaptive` weight each equation by its own variance.
    """
    basis = problem.basis
    if _is_default(options) and basis.system.clusters and options.cov == "classical" and not options.shrink:
        options = replace(options, cov="cluster")
    if basis.restrictions is None:
        return problem, options
    is_weighted = options.method == "adaptive" or (_is_default(options) and not _reason_for_ols(basis.system, options))
    if options.first_step is None and is_weighted:
        options = replace(options, first_step="wls")
    if options.first_step in (None, basis.system.first_step):
        return problem, options
    system = replace(basis.system, first_step=options.first_step)
    return Problem.of(replace(basis, system=system), problem.y), options


# The errors


def settle_errors(problem: Problem, options: Options) -> tuple[SerialFilter | None, str, tuple[Notice, ...]]:
    """Return the filter for serial correlation if there is one, a sentence on any choice made, and the cautions."""
    setting = registry.serial_setting(options)
    if setting == "none":
        return None, "", ()
    if setting != "auto" or options.rho is not None:
        serial, cautions = named_filter(problem, setting, options.rho)
        return serial, "", cautions
    if reason := _reason_not_to_filter(problem.system):
        return None, reason, ()
    if not autocorrelation(problem).shows_persistence(_SERIAL_TEST_LEVEL, _LEAST_AUTOCORRELATION):
        return None, "It found no serial correlation.", ()
    serial, cautions = best_fitting_filter(problem)
    return serial, f"It found serial correlation, and fits {serial}.", cautions


def _reason_not_to_filter(system: System) -> str | None:
    if system.clusters_by_unit or (system.clusters and system.order != "time"):
        return "The clusters allow for any correlation within them."
    if system.order == "file":
        return "Without a time column, it takes the rows as independent."
    if system.order == "none":
        return "It takes the rows as independent."
    if system.absorption is not None:
        return "It fits no serial correlation after absorbed effects."
    if system.dynamic:
        return "It models no serial correlation beside a lagged response."
    return None


# The method


def settle_method(filtered: Problem, options: Options, about_errors: str) -> tuple[Options, tuple[Notice, ...]]:
    """Return the options with a method named, and the one note on all that was left to the program."""
    if not _is_default(options):
        message = f"{mention('serial', 'auto')}: {about_errors}"
        return options, (note("serial_chosen", message),) if about_errors else ()
    method, reason = _choose_method(filtered, options)
    options = replace(options, method=method)
    registry.check_options(options, chosen_by_auto=True)
    if filtered.system.instruments is not None and "iv_step" in registry.METHODS[method].options:
        options = replace(options, iv_step=options.iv_step or "residuals")
    return options, (replace(reason, template=f"{reason.template} {about_errors}".rstrip()),)


def _reason_for_ols(system: System, options: Options) -> str | None:
    """Say why a weighting matrix would gain nothing or do harm, if that is so."""
    if options.method_options():
        return None
    if system.controls_for_common_shocks:
        return f"{mention('cce')} has taken the common shocks out of the errors"
    if system.clusters_by_unit:
        return "the units are taken as independent clusters"
    if system.absorption is not None and len(system.absorption.samples) > 1:
        return "the equations' fixed effects are swept out of different rows"
    if system.are_disjoint:
        return "the equations share no rows"
    return None


def _choose_method(problem: Problem, options: Options) -> tuple[str, Notice]:
    if reason := _reason_for_ols(problem.system, options):
        return "ols", note("method_chosen", f"auto chose ols: {reason}.")
    n = problem.system.n_equations
    t = problem.system.n_periods
    usual = problem.system.usual_periods
    shape = f"{count(n, 'equation')} and {count(t, 'period')}" + (f" ({usual} per equation)" if usual < t else "")
    given = options.method_options()
    sparse = "adaptive" if given.issubset(registry.METHODS["adaptive"].options) or "factors" in given else "fglasso"
    why = " and adaptive does not take the options given" if sparse == "fglasso" else ""
    ratio = _PERIODS_PER_EQUATION_IF_FEW if n <= _FEW_EQUATIONS else _PERIODS_PER_EQUATION
    if usual < ratio * n:
        return sparse, note("method_chosen", f"auto chose {sparse}: with {shape}, fgls is unreliable{why}.")
    try:
        sample_weight(problem, Options())
    except EstimationError as error:
        return sparse, Notice(error.code, f"auto chose {sparse} instead of fgls. {error.first_line}")
    if n == 1:
        return "fgls", note("method_chosen", "auto chose fgls, which for one equation is least squares.")
    return "fgls", note("method_chosen", f"auto chose fgls: with {shape}, the covariance can be estimated well.")


def corrects_bias(system: System, options: Options) -> bool:
    """Whether the bias that a lagged response causes is simulated and subtracted."""
    if system.dynamics is None:
        return False
    if options.bias_correction is not None:
        return options.bias_correction == "simulated"
    return _is_default(options) or options.method == "adaptive"


# The intervals


def with_choices(fit: Fit, asked: Options, reasons: tuple[Notice, ...]) -> Fit:
    """Settle how the fit's intervals are made, and give it the whole record."""
    system = fit.basis.system
    is_default = _is_default(asked)
    correction = _correction(system, asked)
    has_error_model = fit.weight is not None or fit.serial is not None
    is_ours = fit.origin is Origin.TUNED or fit.bias is not None or fit.population is not None
    is_calibrated = is_ours or (is_default and has_error_model)
    choices = Choices(
        is_default=is_default,
        layout=system.layout,
        cluster=system.cluster_name if asked.cov == "cluster" else None,
        serial=str(fit.options.serial),
        method=fit.method,
        first_step=system.first_step,
        bias_correction=fit.bias is not None,
        cov=asked.cov,
        correction=correction,
        intervals="calibrated" if is_calibrated else "textbook",
        inflations=_inflations(fit, asked.cov, correction) if is_calibrated else (),
        reasons=reasons,
    )
    return replace(fit, choices=choices)


def _correction(system: System, options: Options) -> str:
    """Named methods keep the uncorrected sandwich wherever they had it before there was a choice."""
    if options.cov not in ("robust", "cluster", "hac"):
        return "none"
    if options.correction is not None:
        return options.correction
    if _is_default(options) and options.cov != "hac":
        return "cr2"
    return "dof" if system.absorption is not None or len(system.clusters) > 1 else "none"


def _inflations(fit: Fit, cov: str, correction: str) -> tuple[str, ...]:
    """Name the steps of `inference/calibration/steps.py` that this fit needs."""
    is_least_squares = fit.weight is None or fit.basis.gls_is_ols
    is_plain = is_least_squares and fit.serial is None and fit.bias is None and fit.long_run is None
    if cov in ("bootstrap", "finite-sample") or (is_plain and correction != "none"):
        return ()  # nothing was estimated that these leave out
    is_needed = {
        "residual_dependence": cov == "classical" and fit.serial is not None and fit.population is None,
        "weighting": True,
        "serial": fit.serial is not None and fit.serial.posterior is not None,
        "bias": fit.bias is not None,
        "means": cov == "classical",
        "long_run": fit.long_run is not None,
    }
    return tuple(name for name in is_needed if is_needed[name])
