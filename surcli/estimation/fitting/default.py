"""Every decision that is left to the program, which is what `auto` means.

The default is least squares on each equation as it was typed, with a joint covariance, unless the model is a SUR in
Zellner's sense. GLS needs each equation's regressors to be unrelated to the errors of all equations, and the serial
filter needs them to be unrelated to the errors of all periods. Many ordinary models promise neither.

The decisions are made in stages, because the later ones need residuals. No other file asks whether a method is `auto`.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from surcli.base.errors import EstimationError, Notice, count, note
from surcli.base.options import mention
from surcli.base.options.estimation import Options
from surcli.estimation.core.basis import Basis, Problem
from surcli.estimation.core.choices import Choices
from surcli.estimation.core.steps import Role
from surcli.estimation.core.system import System
from surcli.estimation.estimators import registry
from surcli.estimation.estimators.fgls import sample_weight
from surcli.estimation.estimators.fit import Fit, Origin
from surcli.estimation.fitting.dynamic_autocorrelation import residual_autocorrelation
from surcli.estimation.fitting.repeated_responses import one_is_a_sum, one_is_a_transform
from surcli.estimation.serial.autocorrelation import Evidence, autocorrelation
from surcli.estimation.serial.selection import SerialFilter, best_fitting_filter, named_filter, symmetric_problem

_SERIAL_TEST_LEVEL = 0.025
"""This is about the share of panels with independent errors that get a filter."""
_LEAST_AUTOCORRELATION = 0.06
"""Below this, ignoring it costs a 95% interval at most 1.5 points of coverage."""
_PERIODS_PER_EQUATION = 10
"""FGLS overstates its precision by about 2N / T, which from here on is small enough to calibrate away."""
_FEW_EQUATIONS = 5
_PERIODS_PER_EQUATION_IF_FEW = 4
"""So few equations have little structure for a lasso to find."""


_HAC_BANDWIDTH = 0.78
"""This times the root of 2 rho T / (1 - rho^2) is the bandwidth, which is 1.3 sqrt(T) at a rho of 0.7."""
_LARGEST_RHO = 0.98


def _is_default(options: Options) -> bool:
    return registry.method_entry(options.method).chooses


def wants_unit_clusters(method: str, typed: Options) -> bool:
    """Whether a panel whose rows are stacked is clustered by unit. It is asked before the data are read."""
    options = registry.options_for(method, typed)
    return _is_default(options) and options.cov is None and not options.shrink


def _ties_equations(basis: Basis) -> bool:
    is_restricted = basis.restrictions is not None and bool((basis.restrictions.sole_equations() < 0).any())
    return is_restricted or basis.system.common_long_run is not None


def _reason_for_least_squares(problem: Problem) -> str | None:
    """Say why the model is no SUR in Zellner's sense, so that it is neither weighted nor filtered."""
    system = problem.system
    are_named = system.layout != "by_unit" and system.n_equations > 1
    is_tied = are_named and _ties_equations(problem.basis)
    if system.has_lead_in_response:
        return "the response is a lead, so its errors overlap and hold later values of the regressors"
    if system.controls_for_common_shocks:
        return f"{mention('cce')} has taken the common shocks out of the errors"
    if system.clusters_by_unit:
        return "the units are taken as independent clusters"
    if system.absorption is not None and not (is_tied and len(system.absorption.samples) == 1):
        return "fixed effects are absorbed"
    if not are_named:
        return None
    if system.repeats_response or one_is_a_transform(system):
        return "the equations repeat a response, so one's regressors may be part of another's error"
    if system.has_response_as_regressor and system.instruments is None:
        return "one equation's response is a regressor of another"
    if is_tied:
        return None
    if len(set(map(frozenset, system.terms))) == 1:
        return "the outcomes have the same regressors, and no restriction ties them"
    if one_is_a_sum(system):
        return "one response is a sum of the others"
    return None


def wants_further_lags(problem: Problem, options: Options) -> bool:
    """Whether a dynamic model gets one more lag of each variable, where a static one would be filtered."""
    system = problem.system
    if not _is_default(options) or options.serial not in (None, "auto") or options.rho is not None:
        return False
    if system.dynamics is None or system.order != "time" or system.instruments is not None:
        return False
    if system.dynamics.has_overlapping_changes or _reason_for_least_squares(problem):
        return False
    return _is_persistent(residual_autocorrelation(problem))


class Decisions:
    """The choices for one fit, while they are being made. The pipeline calls the stages in their order."""

    def __init__(self, problem: Problem, options: Options) -> None:
        self.problem = problem
        self.options = options
        self._is_default = _is_default(options)
        self._chooses_cov = self._is_default and options.cov is None and not options.shrink
        self._why_least_squares = _reason_for_least_squares(problem) if self._is_default else None
        self._has_chosen_hac = False
        self._about_errors = ""
        self.reasons: tuple[Notice, ...] = ()

    @property
    def _weights_equations(self) -> bool:
        """An option that only a weighting method takes asks for one."""
        system = self.problem.system
        has_gain = self._why_least_squares is None and system.n_equations > 1 and not system.are_disjoint
        return has_gain or bool(self.options.method_options())

    @property
    def _is_tied_system(self) -> bool:
        """Such equations are often shares, whose estimates must not depend on the one that was left out."""
        is_sur = self._is_default and self._why_least_squares is None and self.problem.system.layout != "by_unit"
        return is_sur and self.problem.basis.restrictions is not None and _ties_equations(self.problem.basis)

    def settle_layout(self) -> None:
        """Take up any clusters that the layout offers, and choose the first estimate under restrictions.

        Unweighted, one noisy equation would pass its error through a pooled coefficient into all residuals. The
        textbook methods start so all the same. The default and `adaptive` weight each equation by its own variance.
        """
        options, basis = self.options, self.problem.basis
        system = basis.system
        if self._chooses_cov and system.controls_for_common_shocks and _pools_every_slope(basis):
            units = np.broadcast_to(np.arange(system.n_equations)[:, None], system.y.shape)
            system = replace(system, clusters=(units,), cluster_name="unit")
        if self._chooses_cov and system.clusters and 1 < len(np.unique(system.clusters[0])) < system.clusters[0].size:
            options = replace(options, cov="cluster")
        if basis.restrictions is not None:
            is_weighted = options.method == "adaptive" or (self._is_default and self._weights_equations)
            if options.first_step is None and is_weighted:
                options = replace(options, first_step="wls")
            if options.first_step not in (None, system.first_step):
                system = replace(system, first_step=options.first_step)
        self.options = options
        if system is not basis.system:
            self.problem = Problem.of(replace(basis, system=system), self.problem.y)

    def settle_errors(self) -> tuple[SerialFilter | None, tuple[Notice, ...]]:
        """Return the filter for serial correlation if there is one, and the cautions about it."""
        options, system = self.options, self.problem.system
        setting = registry.serial_setting(options)
        if self._is_tied_system and setting != "none":
            options = self.options = replace(options, one_process=True)
        if setting == "none":
            return None, ()
        if setting != "auto" or options.rho is not None:
            return named_filter(self.problem, options)
        if options.cov == "cluster" and (system.clusters_by_unit or system.order != "time"):
            self._about_errors = "The standard errors allow for any correlation within the clusters."
        elif self._why_least_squares and options.serial is None:
            self._allow_for_serial_correlation()
        elif reason := _reason_not_to_filter(system):
            self._about_errors = reason
        elif _is_persistent(autocorrelation(symmetric_problem(self.problem, options))):
            serial, cautions = best_fitting_filter(self.problem, options)
            self._about_errors = f"It found serial correlation, and fits {serial}."
            return serial, cautions
        else:
            self._about_errors = "It found no serial correlation."
        return None, ()

    def _allow_for_serial_correlation(self) -> None:
        """Least squares keeps its estimates, so its standard errors must do that."""
        system = self.problem.system
        if not self._chooses_cov or system.order == "none":
            return
        if not system.has_lead_in_response and (system.order == "file" or system.dynamic):
            self._about_errors = str(_reason_not_to_filter(system))
            return
        evidence = autocorrelation(self.problem)
        if not (system.has_lead_in_response or _is_persistent(evidence)):
            self._about_errors = "It found no serial correlation."
            return
        rho, periods = min(evidence.size, _LARGEST_RHO), system.usual_periods
        bandwidth = _HAC_BANDWIDTH * np.sqrt(2 * rho * periods / (1 - rho**2))
        self.options = replace(self.options, cov="hac", lags=max(round(min(bandwidth, periods / 2)) - 1, 1))
        self._has_chosen_hac = True
        self._about_errors = "Its standard errors allow for serial correlation."

    def settle_method(self, filtered: Problem) -> Options:
        """Return the options with everything named, so that they repeat the fit."""
        options = self.options = replace(self.options, cov=self.options.cov or "classical")
        if not self._is_default:
            if self._about_errors:
                self.reasons = (note("serial_chosen", f"{mention('serial', 'auto')}: {self._about_errors}"),)
            return options
        method, reason = self._choose_method(filtered)
        self.reasons = (replace(reason, template=f"{reason.template} {self._about_errors}".rstrip()),)
        options = replace(options, method=method)
        registry.check_options(options, chosen_by_auto=True)
        if filtered.system.instruments is not None and "iv_step" in registry.METHODS[method].options:
            options = replace(options, iv_step=options.iv_step or "residuals")
        return options

    def _choose_method(self, problem: Problem) -> tuple[str, Notice]:
        system = problem.system
        n, t, usual = system.n_equations, system.n_periods, system.usual_periods
        if not self._weights_equations:
            why = self._why_least_squares or ("there is one equation" if n == 1 else "the equations share no rows")
            return "ols", note("method_chosen", f"auto chose ols: {why}.")
        shape = f"{count(n, 'equation')} and {count(t, 'period')}" + (f" ({usual} per equation)" if usual < t else "")
        given = self.options.method_options()
        sparse = "adaptive" if given.issubset(registry.METHODS["adaptive"].options) or "factors" in given else "fglasso"
        iterates = self._is_tied_system and given.issubset(registry.METHODS["ifgls"].options)
        iterates = iterates and usual >= 2 * n + len(set().union(*system.terms))  # else the likelihood has no maximum
        if not iterates and usual < n * (
            _PERIODS_PER_EQUATION_IF_FEW if n <= _FEW_EQUATIONS else _PERIODS_PER_EQUATION
        ):
            why = " and adaptive does not take the options given" if sparse == "fglasso" else ""
            return sparse, note("method_chosen", f"auto chose {sparse}: with {shape}, fgls is unreliable{why}.")
        try:
            sample_weight(problem, Options())
        except EstimationError as error:
            return sparse, Notice(error.code, f"auto chose {sparse} instead of fgls. {error.first_line}")
        if iterates:
            message = "auto chose ifgls: restrictions tie the equations, and iterating treats them all alike."
            return "ifgls", note("method_chosen", message)
        message = (
            f"auto chose fgls: with {shape}, it uses the sample covariance, and widens the standard errors for the "
            "noise in it."
        )
        return "fgls", note("method_chosen", message)

    def corrects_bias(self) -> bool:
        """Whether the bias that a lagged response causes is simulated and subtracted."""
        if self.problem.system.dynamics is None:
            return False
        if self.options.bias_correction is not None:
            return self.options.bias_correction != "none"
        return self._is_default or self.options.method == "adaptive"

    def record(self, fit: Fit) -> Fit:
        """Settle how the fit's intervals are made, and give it the whole record."""
        system, cov = fit.basis.system, str(self.options.cov)
        correction = self._correction()
        has_error_model = fit.weight is not None or fit.serial is not None
        is_ours = fit.origin is Origin.TUNED or fit.bias is not None or fit.population is not None
        is_calibrated = is_ours or (self._is_default and has_error_model)
        choices = Choices(
            is_default=self._is_default,
            layout=system.layout,
            cluster=system.cluster_name if cov == "cluster" else None,
            serial=str(fit.options.serial),
            added_lags=system.added_lags,
            method=fit.method,
            first_step=system.first_step,
            bias_correction=fit.bias is not None,
            cov=cov,
            correction=correction,
            intervals="calibrated" if is_calibrated else "textbook",
            inflations=_inflations(fit, cov, correction) if is_calibrated else (),
            reasons=self.reasons,
        )
        return replace(fit, choices=choices)

    def _correction(self) -> str:
        """Named methods keep the uncorrected sandwich wherever they had it before there was a choice."""
        options, system = self.options, self.problem.system
        if options.cov not in ("robust", "cluster", "hac"):
            return "none"
        if options.correction is not None:
            return options.correction
        if self._has_chosen_hac:
            return "fixed_b"
        if self._is_default and options.cov != "hac":
            return "cr2"
        return "dof" if system.absorption is not None or len(system.clusters) > 1 else "none"


def _is_persistent(evidence: Evidence) -> bool:
    return evidence.shows_persistence(_SERIAL_TEST_LEVEL, _LEAST_AUTOCORRELATION)


def _pools_every_slope(basis: Basis) -> bool:
    constraint = basis.constraint
    slopes = basis.system.slots_with(Role.SLOPE)[basis.live]
    return constraint is not None and not constraint.general.size and bool((constraint.pools[slopes] >= 0).all())


def _reason_not_to_filter(system: System) -> str | None:
    if system.order == "file":
        return "Without a time column, it takes the rows as independent."
    if system.order == "none":
        return "It takes the rows as independent."
    if system.added_lags:
        return "The added lags allow for serial correlation."
    if system.dynamic:
        return "It models no serial correlation beside a lagged response."
    if system.absorption is not None:
        return "It fits no serial correlation after absorbed effects."
    return None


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
