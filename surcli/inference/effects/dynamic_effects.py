"""With a lagged response: the path after a lasting rise in a regressor, its long run, and the speed of adjustment."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from surcli.base.errors import Notice
from surcli.base.linalg import Array, Mask
from surcli.base.options import mention
from surcli.inference.effects.combinations import CLEAR_OF_ZERO
from surcli.inference.estimands import UnitQuantity
from surcli.inference.intervals import Inference, is_one_value
from surcli.model.hypotheses.multipliers import Multiplier

ADJUSTMENT = "adjustment()"
"""The `variable` of the rows that hold the speed of adjustment."""
_LAST_HORIZON = 10

Formula = Callable[[Multiplier, Array], Array]
Row = dict[str, Any]


def unit_rows(inference: Inference, quantity: UnitQuantity) -> list[Row]:
    names = inference.fit.basis.system.equations
    rows = zip(quantity.equations.tolist(), inference.intervals(quantity).rows(), strict=True)
    return [{"equation": names[i], "n_equations": 1, **row} for i, row in rows]


def mean_row(inference: Inference, quantity: UnitQuantity, shifts: Array | float = 0.0) -> Row:
    return {"equation": None, **vars(inference.mean(quantity, shifts))}


def _curvature(inference: Inference, quantity: UnitQuantity) -> Array:
    """Say by how much noise in the coefficients raises the mean of each estimate, to second order."""
    steps = np.moveaxis(inference.covariance.beta_roots(), 2, 0)
    up, down = (quantity.values(inference.beta + sign * steps / 100) for sign in (1, -1))
    return (up + down - 2 * quantity.values(inference.beta)).sum(axis=0) * 100**2 / 2


class _Group:
    """This holds one variable's multipliers in all equations that have the same response."""

    def __init__(self, members: Sequence[Multiplier]) -> None:
        self.members = members
        self.variable = members[0].variable
        self.labels = {"variable": self.variable or ADJUSTMENT, "response": members[0].response}
        self.equations = np.concatenate([multiplier.equations for multiplier in members])
        self.has_path = np.concatenate([multiplier.has_path for multiplier in members])

    def quantity(self, formula: Formula, chosen: Mask | slice = slice(None)) -> UnitQuantity:
        def function(beta: Array) -> Array:
            with np.errstate(all="ignore"):
                return np.concatenate([formula(multiplier, beta) for multiplier in self.members], axis=-1)[..., chosen]

        return UnitQuantity(self.equations[chosen], function)

    def adjusts(self, beta: Array) -> Mask:
        return np.concatenate([multiplier.adjusts(beta) for multiplier in self.members])


def _numerator(multiplier: Multiplier, beta: Array) -> Array:
    return multiplier.at(multiplier.numerator, beta)


def _speed(multiplier: Multiplier, beta: Array) -> Array:
    return multiplier.at(multiplier.denominator, beta)


def _long_run(multiplier: Multiplier, beta: Array) -> Array:
    return _numerator(multiplier, beta) / _speed(multiplier, beta)


def _at_horizon(horizon: int, multiplier: Multiplier, beta: Array) -> Array:
    return multiplier.path(beta, horizon)[..., -1] if horizon >= multiplier.first_lag else 0 * _speed(multiplier, beta)


def dynamic_effects(multipliers: Sequence[Multiplier], inference: Inference) -> tuple[list[Row], list[Notice]]:
    by_name: dict[tuple[str | None, str], list[Multiplier]] = {}
    for multiplier in sorted(multipliers, key=lambda multiplier: multiplier.variable is None):
        by_name.setdefault((multiplier.variable, multiplier.response), []).append(multiplier)
    groups = [_Group(members) for members in by_name.values()]
    order = {name: place for place, name in enumerate(inference.fit.basis.system.equations)}
    rows = []
    for group in groups:
        new_rows = _adjustment(group, inference) if group.variable is None else _response(group, inference)
        rows += [row | group.labels for row in sorted(new_rows, key=lambda row: order.get(row["equation"], -1))]
    return rows, _cautions([group for group in groups if group.variable is not None], inference)


def _adjustment(group: _Group, inference: Inference) -> list[Row]:
    quantity = group.quantity(lambda multiplier, beta: -_speed(multiplier, beta))
    mean = [mean_row(inference, quantity)] if len(group.equations) > 1 else []
    return [row | {"horizon": None} for row in (*mean, *unit_rows(inference, quantity))]


def _response(group: _Group, inference: Inference) -> list[Row]:
    first = min(multiplier.first_lag for multiplier in group.members)
    last = max(_LAST_HORIZON, *(multiplier.first_lag + multiplier.inputs.shape[1] - 1 for multiplier in group.members))
    rows: list[Row] = []
    for horizon in range(first, last + 1) if group.has_path.any() else ():
        quantity = group.quantity(partial(_at_horizon, horizon), group.has_path)
        new_rows = unit_rows(inference, quantity)
        if len(group.equations) > 1:
            shifts = 0.0 if inference.fit.bias is None else -_curvature(inference.unshrunk, quantity)
            new_rows.append(mean_row(inference, quantity, shifts))
        rows += [row | {"horizon": horizon} for row in new_rows]
    adjusts = group.adjusts(inference.beta)
    names = inference.fit.basis.system.equations
    new_rows = [{"equation": names[i], "n_equations": 1} for i in group.equations[~adjusts]]
    if adjusts.any():
        new_rows += unit_rows(inference, group.quantity(_long_run, adjusts))
    if len(group.equations) > 1:
        new_rows.append(_mean_long_run(group, inference))
    return rows + [row | {"horizon": None} for row in new_rows]


def mean_long_run_terms(
    multipliers: Sequence[Multiplier], inference: Inference, *, as_ratio_of_means: bool | None = None
) -> UnitQuantity | None:
    """Return the units' values whose mean is the mean long run, if there is one.

    Named methods take the mean of the equations' ratios (Pesaran and Smith 1995), which has no moments. A fit that is
    corrected for bias divides the mean numerator by the mean speed, so that each equation counts as fast as it adjusts.
    """
    group = _Group(multipliers)
    beta = inference.unshrunk.beta
    adjusts = group.adjusts(beta)
    if not adjusts.any():
        return None
    ratios = group.quantity(_long_run, adjusts)
    if not (inference.fit.bias is not None if as_ratio_of_means is None else as_ratio_of_means):
        return ratios
    units = inference.unshrunk.intervals(ratios)
    if adjusts.sum() > 1 and is_one_value(units.estimate, units.std_error):
        return ratios
    if (speed := float(group.quantity(_speed).values(beta).mean())) <= 0:
        return None
    theta = float(group.quantity(_numerator).values(beta).mean()) / speed
    return group.quantity(
        lambda multiplier, beta: theta + (_numerator(multiplier, beta) - theta * _speed(multiplier, beta)) / speed
    )


def _mean_long_run(group: _Group, inference: Inference) -> Row:
    if (terms := mean_long_run_terms(group.members, inference)) is None:
        return {"equation": None, "n_equations": 0}
    row = mean_row(inference, terms)
    is_pooled = row["is_one_value"] and row["n_equations"] > 1
    return row | {"n_equations": len(group.equations)} if is_pooled else row


def _cautions(groups: Sequence[_Group], inference: Inference) -> list[Notice]:
    fit = inference.fit
    system = fit.basis.system
    stuck, slow = np.zeros((2, system.n_equations), dtype=bool)
    for group in groups:
        speeds = inference.intervals(group.quantity(_speed))
        stuck[group.equations] |= ~group.adjusts(inference.beta)
        slow[group.equations] |= speeds.estimate < CLEAR_OF_ZERO * speeds.std_error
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
