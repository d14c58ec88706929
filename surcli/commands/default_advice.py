"""The warning that the default's estimate is not that of the typed regression."""

from __future__ import annotations

from collections.abc import Sequence

from surcli.base.errors import Notice
from surcli.base.options import mention
from surcli.commands.lag_advice import delayed_effect
from surcli.commands.prepare import Prepared
from surcli.inference.diagnostics.delayed_effects import find_delays
from surcli.inference.diagnostics.least_squares import Difference, difference_from_least_squares
from surcli.inference.intervals import Inference


def check_default(prepared: Prepared, inference: Inference, earlier: Sequence[Notice]) -> list[Notice]:
    """An effect that takes time and unequal pooled slopes also cause such a difference, which is then no news."""
    fit = inference.fit
    if not fit.choices.is_default:
        return []
    delayed = []
    if fit.serial is not None and not fit.basis.system.dynamic:
        delayed = delayed_effect(prepared, find_delays(fit, prepared.panel.columns))
    is_panel = fit.basis.system.is_panel_of_units
    is_explained = (delayed and is_panel) or any(notice.code == "slopes_differ" for notice in earlier)
    if is_explained or (difference := difference_from_least_squares(inference)) is None:
        return delayed
    message = " ".join([_about(difference, inference), *(notice.template for notice in delayed)])
    return [Notice("differs_from_least_squares", message)]


def _about(difference: Difference, inference: Inference) -> str:
    fit = inference.fit
    system = fit.basis.system
    subject = f"mean of '{difference.term}'" if difference.equation is None else f"estimate of '{difference.term}'"
    if difference.equation is not None and system.n_equations > 1:
        subject += f" in '{difference.equation}'"
    causes = []
    remedy = mention("method", "ols")
    if fit.serial is not None:
        causes.append("the errors of other periods, as when the response is a later value")
        remedy += f" {mention('cov', 'hac')}"
    if fit.weight is not None and not fit.basis.gls_is_ols:
        causes.append("the errors of other equations, as when one of them omits a regressor")
    name = "least squares" if system.instruments is None else "2SLS"
    return (
        f"The {subject} is {difference.estimate:z.3g}, but {name} gives {difference.least_squares:z.3g}, which is "
        f"further than chance explains. A regressor may be related to {', or to '.join(causes)}. For the regression "
        f"as you typed it, use {remedy}."
    )
