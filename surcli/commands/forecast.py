"""Forecast one equation of a saved fit in new rows, and warn where the horizon is uncertain."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from surcli.base.errors import DataError, Notice, listing
from surcli.base.linalg import Array, Index
from surcli.base.options import mention
from surcli.commands.saved.fit import SavedEquation
from surcli.commands.saved.fixed_effects import RowEffects
from surcli.model.formula.model_columns import EquationColumns
from surcli.model.panel.rows import Located

_COLLINEAR = 1e-8
"""Relative to its terms, a combination of regressors below this is zero: half the digits of double precision."""


@dataclass(frozen=True)
class Evaluated:
    """This holds the values of a design in the new rows."""

    columns: EquationColumns
    terms: dict[str, Array]
    observed: Array | None
    weights: Array | None
    """If the fit has serial correlation and weights, these are the new rows' weights, with NaN for a missing one."""


def _no_rows() -> Index:
    return np.zeros(0, dtype=np.intp)


@dataclass(frozen=True)
class Forecast:
    """A forecast covers one equation in its rows of the table."""

    rows: Index
    mean: Array
    std_error: Array
    noise: Array
    """The noise is the variance of a new observation around the mean."""
    observed: Array
    regressors: Array
    """This terms x rows array holds the slope of `mean` in each coefficient."""
    df: float | None = None
    unidentified: Index = field(default_factory=_no_rows)
    """In these rows of the table a regressor without a coefficient varies."""
    untimed: Index = field(default_factory=_no_rows)
    """No error can be carried into these rows."""
    unweighted: Index = field(default_factory=_no_rows)
    """These rows lack a weight which they need."""


def _steps_after(position: int | None, located: Located, rows: Index) -> Array:
    """Count how many periods these rows lie after a position on the fit's clock, or give NaN if that is unknown."""
    if position is None or located.time is None:
        return np.full(len(rows), np.nan)
    return replace(located.periods, of_row=located.periods.of_row[rows]).steps_after(position)


def forecast(
    equation: SavedEquation, evaluated: Evaluated, rows: Index, located: Located, effects: RowEffects | None
) -> Forecast:
    def matrix(terms: list[str]) -> Array:
        if absent := [term for term in terms if term not in evaluated.terms]:
            raise DataError(
                "invalid_fit", f"The saved fit has the term {listing(absent)}, which its formula does not give."
            )
        return np.array([evaluated.terms[term][rows] for term in terms]).reshape(len(terms), len(rows))

    x = matrix(equation.terms)
    outside = np.zeros(len(rows), dtype=bool)
    for alias in equation.aliases:
        factors = np.array(list(alias.values()))
        values = matrix(list(alias))
        outside |= np.abs(factors @ values) > _COLLINEAR * np.nanmax(np.abs(factors) @ np.abs(values), initial=0.0)
    offset: Array | float = 0.0
    of_effects: Array | float = 0.0
    if effects is not None:
        effects = effects.among(rows)
        x = x - np.array([effects.of(effects.saved.regressors[term]) for term in equation.terms]).reshape(x.shape)
        offset = effects.of(effects.saved.responses[equation.name])
        of_effects = equation.error_variance * effects.leverages()
    mean = offset + equation.estimates @ x
    untimed = unweighted = _no_rows()
    noise: Array = np.full(len(rows), equation.error_variance)
    if (carry := equation.carry) is not None:
        steps = _steps_after(carry.last, located, rows)
        reach = carry.reach(steps)
        untimed = rows[np.isnan(steps)]
        noise = carry.noise(reach)
        if evaluated.weights is not None:  # the process is that of the error times the root of its weight
            weights = carry.relative_weights(evaluated.weights[rows])
            unweighted = rows[np.isnan(weights)]
            weights = np.nan_to_num(weights, nan=carry.last_weight)
            reach = reach / np.sqrt(weights)
            noise = noise / weights
        mean = mean + reach * carry.state_u
        x = x - np.outer([carry.state_x[term] for term in equation.terms], reach)
    return Forecast(
        rows,
        mean=mean,
        std_error=np.hypot(np.linalg.norm(equation.root.T @ x, axis=0), np.sqrt(of_effects)),
        noise=noise,
        observed=np.full(len(rows), np.nan) if evaluated.observed is None else evaluated.observed[rows],
        regressors=x,
        df=equation.df,
        unidentified=rows[outside],
        untimed=untimed,
        unweighted=unweighted,
    )


def without_equation(rows: Index, evaluated: Evaluated) -> Forecast:
    empty = np.full(len(rows), np.nan)
    observed = empty if evaluated.observed is None else evaluated.observed[rows]
    return Forecast(rows, mean=empty, std_error=empty, noise=empty, observed=observed, regressors=empty[None])


def uncertain_horizon(located: Located, latest: int, last: int, longest_gap: int | None) -> Notice | None:
    """Warn where periods may be missing between the fit's `last` one and the `latest` one to predict.

    Under `--frequency observed` no calendar says how far ahead a new row lies. Only the periods in the data do.
    """
    periods = located.periods
    if latest <= last:
        return None
    known = periods.known_positions
    gaps = np.diff(known[(known > last) & (known <= latest)], prepend=last)
    follows_on = last in known or gaps[0] == 1
    if follows_on and (longest_gap is None or gaps.max() <= longest_gap):
        return None
    why = "skip more time than any fitted periods did" if follows_on else "do not hold an equation's last fitted period"
    message = (
        "The fit takes the periods in the data as consecutive, so the forecast horizon is counted from the new rows, "
        f"and they {why}. Include every period from the last fitted one on, and pick rows with {mention('where')}."
    )
    return Notice("uncertain_horizon", message)
