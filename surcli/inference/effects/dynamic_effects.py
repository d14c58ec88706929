"""With a lagged response: the path after a lasting rise in a regressor, its long run, and the speed of adjustment."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from surcli.base.errors import Notice
from surcli.base.linalg import Array, Mask
from surcli.base.options import mention
from surcli.inference.effects.summary import is_one_value
from surcli.inference.effects.unit_quantities import Estimates, Quantity, Row
from surcli.model.hypotheses.multipliers import Multiplier

ADJUSTMENT = "adjustment()"
"""The `variable` of the rows that hold the speed of adjustment."""
_LAST_HORIZON = 10
_CLEAR_OF_ZERO = 2.0
"""Standard errors. For a denominator nearer than that, the exact 95% set of a ratio is unbounded (Fieller 1954)."""

Formula = Callable[[Multiplier, Array], Array]


class _Group:
    """One variable's multipliers, in all equations that have the same response."""

    def __init__(self, members: Sequence[Multiplier]) -> None:
        self.members = members
        self.variable = members[0].variable
        self.labels = {"variable": self.variable or ADJUSTMENT, "response": members[0].response}
        self.equations = np.concatenate([own.equations for own in members])
        self.has_path = np.concatenate([own.has_path for own in members])

    def quantity(self, formula: Formula, chosen: Mask | slice = slice(None)) -> Quantity:
        def function(beta: Array) -> Array:
            with np.errstate(all="ignore"):
                return np.concatenate([formula(own, beta) for own in self.members], axis=-1)[..., chosen]

        return Quantity(self.equations[chosen], function)

    def adjusts(self, beta: Array) -> Mask:
        return np.concatenate([own.adjusts(beta) for own in self.members])


def _numerator(own: Multiplier, beta: Array) -> Array:
    return own.at(own.numerator, beta)


def _speed(own: Multiplier, beta: Array) -> Array:
    return own.at(own.denominator, beta)


def _long_run(own: Multiplier, beta: Array) -> Array:
    return _numerator(own, beta) / _speed(own, beta)


def _at_horizon(horizon: int, own: Multiplier, beta: Array) -> Array:
    return own.path(beta, horizon)[..., -1] if horizon >= own.first_lag else 0 * _speed(own, beta)


def dynamic_effects(
    multipliers: Sequence[Multiplier], reported: Estimates, unshrunk: Estimates
) -> tuple[list[Row], list[Notice]]:
    by_name: dict[tuple[str | None, str], list[Multiplier]] = {}
    for own in sorted(multipliers, key=lambda own: own.variable is None):
        by_name.setdefault((own.variable, own.response), []).append(own)
    groups = [_Group(members) for members in by_name.values()]
    order = {name: place for place, name in enumerate(reported.fit.basis.system.equations)}
    rows = []
    for group in groups:
        found = (
            _adjustment(group, reported, unshrunk) if group.variable is None else _response(group, reported, unshrunk)
        )
        rows += [row | group.labels for row in sorted(found, key=lambda row: order.get(row["equation"], -1))]
    return rows, _cautions([group for group in groups if group.variable is not None], reported)


def _adjustment(group: _Group, reported: Estimates, unshrunk: Estimates) -> list[Row]:
    quantity = group.quantity(lambda own, beta: -_speed(own, beta))
    mean = [unshrunk.mean(quantity, reported)] if len(group.equations) > 1 else []
    return [row | {"horizon": None} for row in (*mean, *reported.of_units(quantity))]


def _response(group: _Group, reported: Estimates, unshrunk: Estimates) -> list[Row]:
    first = min(own.first_lag for own in group.members)
    last = max(_LAST_HORIZON, *(own.first_lag + own.inputs.shape[1] - 1 for own in group.members))
    rows: list[Row] = []
    for horizon in range(first, last + 1) if group.has_path.any() else ():
        quantity = group.quantity(partial(_at_horizon, horizon), group.has_path)
        found = reported.of_units(quantity)
        if len(group.equations) > 1:
            shifts = 0.0 if unshrunk.fit.bias is None else -unshrunk.curvature(quantity)
            found.append(unshrunk.mean(quantity, reported, shifts))
        rows += [row | {"horizon": horizon} for row in found]
    adjusts = group.adjusts(reported.beta)
    names = reported.fit.basis.system.equations
    found = [{"equation": names[i], "n_equations": 1} for i in group.equations[~adjusts]]
    if adjusts.any():
        found += reported.of_units(group.quantity(_long_run, adjusts))
    if len(group.equations) > 1:
        found.append(_mean_long_run(group, reported, unshrunk))
    return rows + [row | {"horizon": None} for row in found]


def _mean_long_run(group: _Group, reported: Estimates, unshrunk: Estimates) -> Row:
    """Named methods take the mean of the equations' ratios (Pesaran and Smith 1995), which has no moments.

    The default divides the mean numerator by the mean speed, so that each equation counts as fast as it adjusts.
    """
    beta = unshrunk.beta
    adjusts = group.adjusts(beta)
    speed = float(group.quantity(_speed).function(beta).mean())
    if adjusts.any():
        ratios = group.quantity(_long_run, adjusts)
        own = unshrunk.columns(ratios)
        if adjusts.sum() > 1 and is_one_value(own["estimate"], own["std_error"]):
            return unshrunk.mean(ratios, reported) | {"n_equations": len(adjusts)}
        if unshrunk.fit.bias is None:
            return unshrunk.mean(ratios, reported)
    if not adjusts.any() or speed <= 0:
        return {"equation": None, "n_equations": 0}
    theta = float(group.quantity(_numerator).function(beta).mean()) / speed
    deviations = group.quantity(lambda own, beta: theta + (_numerator(own, beta) - theta * _speed(own, beta)) / speed)
    return unshrunk.mean(deviations, reported)


def _cautions(groups: Sequence[_Group], reported: Estimates) -> list[Notice]:
    fit = reported.fit
    system = fit.basis.system
    stuck, slow = np.zeros((2, system.n_equations), dtype=bool)
    for group in groups:
        speeds = reported.columns(group.quantity(_speed))
        stuck[group.equations] |= ~group.adjusts(reported.beta)
        slow[group.equations] |= speeds["estimate"] < _CLEAR_OF_ZERO * speeds["std_error"]
    has_mean = any(len(group.equations) > 1 for group in groups) and fit.long_run is None

    notices = []
    if stuck.any():
        message = (
            f"The response does not adjust in {system.naming(stuck)}: its lags have a root of 1 or more, so there is "
            "no long run."
        )
        if has_mean and fit.bias is None and not stuck.all():
            message += " The mean long run is that of the others."
        notices.append(Notice("no_long_run", message))
    if (slow := slow & ~stuck).any() and fit.long_run is None:
        message = (
            f"The speed of adjustment is within two standard errors of zero in {system.naming(slow)}, so the "
            "long-run effect there is very imprecise."
        )
        is_exposed = has_mean and fit.bias is None
        if is_exposed:
            message += (
                f" One such ratio can dominate the mean group; the default {mention('method')} guards against that."
            )
        notices.append(Notice("slow_adjustment", message, "warning" if is_exposed or slow.all() else "note"))
    return notices
