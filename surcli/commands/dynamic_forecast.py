"""Forecasts beyond one period: where a response is missing, its prediction is fed back into the lags.

The missing responses first get a placeholder. Terms are linear in them, so one sparse system then gives the distance of
each from its forecast, and how the errors and the coefficients pass into the later periods.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl
from scipy.sparse import csr_array
from scipy.sparse.linalg import splu

from surcli.base.errors import Notice, count, listing, note
from surcli.base.linalg import Array, Index, Mask
from surcli.base.runtime import require_memory
from surcli.commands.forecast import Evaluated, Forecast
from surcli.commands.saved.fit import SavedEquation, SavedFit
from surcli.commands.saved.writing import MOST_JOINT_COEFFICIENTS
from surcli.data.tabular.numbers import numbers
from surcli.data.tabular.table import Table
from surcli.model.formula.lagged_responses import Responses, multiples_of
from surcli.model.formula.model_columns import EquationColumns
from surcli.model.panel.dynamics import dynamics_of
from surcli.model.panel.rows import Located

Evaluate = Callable[[Table], list[Evaluated]]
Predict = Callable[[list[Evaluated]], list[Forecast]]


@dataclass(frozen=True)
class _Lag:
    """A term of a design that holds a missing response. A cell is design * rows + row."""

    design: int
    term: str
    multiple: float
    cells: Index
    sources: Index
    """For each of `cells`, this is the cell of the missing response."""


def with_feedback(
    saved: SavedFit,
    table: Table,
    located: Located,
    evaluated: list[Evaluated],
    evaluate: Evaluate,
    predict: Predict,
    is_selected: Mask,
) -> list[Forecast]:
    """`predict` gives one forecast for each of the fit's equations. Rows that are not selected only supply lags."""
    designs = [design.columns for design in evaluated]
    responses = Responses.of([design.response for design in designs])
    filled, missing = _with_placeholders(table, responses)
    lags = _missing_lags(designs, responses, located, missing)
    if not lags:
        return predict(evaluated)
    trial = _fill_linear_terms(evaluated, evaluate(filled), responses)
    system = _Recursion(saved, located, responses, trial, predict(trial), lags, missing.ravel(), is_selected)
    if not len(system.fed):
        return predict(evaluated)
    for lag in lags:
        terms = trial[lag.design].terms
        terms[lag.term] = terms[lag.term].copy()
        terms[lag.term][lag.cells % system.height] += lag.multiple * system.distances[lag.sources]
    forecasts = predict(
        [replace(completed, observed=given.observed) for completed, given in zip(trial, evaluated, strict=True)]
    )
    for notice in system.notices(designs):
        table.tell(notice)
    return system.widened(forecasts)


def _with_placeholders(table: Table, responses: Responses) -> tuple[Table, Mask]:
    """Fill the missing responses, and mark those cells in a designs x rows mask.

    A level that several equations explain has no single forecast, and is not filled.
    """
    missing = np.zeros((len(responses.levels), table.frame.height), dtype=bool)
    columns = {}
    for design in responses.sole_equations.values():
        level = responses.levels[design]
        if level is None or any(lag or name not in table.frame.columns for name, lag in level.inputs):
            continue
        name = level.inputs[0][0]
        values = numbers(replace(table, notices=[], lenient=True), name)
        if 0 < np.isnan(values).sum() < len(values):
            missing[design] = np.isnan(values)
            columns[name] = pl.Series(np.where(missing[design], np.nanmedian(values), values))
    return replace(table, frame=table.frame.with_columns(**columns), notices=[]), missing


def _missing_lags(
    designs: Sequence[EquationColumns], responses: Responses, located: Located, missing: Mask
) -> list[_Lag]:
    height = missing.shape[1]
    lags = []
    for place, design in enumerate(designs):
        for slot, source, lag, multiple in responses.entries(place, design.regressors, with_current=True):
            if not missing[source].any():
                continue
            earlier = located.shift(lag) if lag else np.arange(height)
            if len(rows := np.flatnonzero((earlier >= 0) & missing[source, earlier])):
                term = design.regressors[slot].name
                lags.append(_Lag(place, term, multiple, place * height + rows, source * height + earlier[rows]))
    return lags


def _fill_linear_terms(given: list[Evaluated], filled: list[Evaluated], responses: Responses) -> list[Evaluated]:
    """A term that is not linear in a response keeps its given values, and so has none where that is missing."""
    mixed = []
    for place, (before, after) in enumerate(zip(given, filled, strict=True)):
        followed = (term.name for term in before.columns.regressors if responses.is_linear(place, term))
        mixed.append(replace(after, terms=before.terms | {name: after.terms[name] for name in followed}))
    return mixed


class _Recursion:
    """With d the distances from the placeholders, left side + A d = prediction + B d in each cell that is missing."""

    def __init__(
        self,
        saved: SavedFit,
        located: Located,
        responses: Responses,
        trial: list[Evaluated],
        forecasts: list[Forecast],
        lags: list[_Lag],
        is_missing: Mask,
        is_selected: Mask,
    ) -> None:
        self.saved = saved
        self.located = located
        self.height = len(located.units)
        size = len(trial) * self.height
        self.owners: Index = np.full(size, -1)
        gaps = np.full(size, np.nan)
        for i, forecast in enumerate(forecasts):
            self.owners[self._cells(i, forecast)] = i
            gaps[self._cells(i, forecast)] = forecast.mean - forecast.observed
        self.feedback = _sparse_matrix([(self._weights(lag), lag.cells, lag.sources) for lag in lags], size)
        sides = self._left_sides(trial, responses, is_missing)
        equations = sides - self.feedback
        lost = is_missing & np.isnan(gaps)
        while (further := is_missing & ~lost & (abs(equations) @ lost > 0)).any():
            lost |= further
        self.unknown = np.flatnonzero(is_missing & ~lost)
        self.distances = np.where(lost, np.nan, 0.0)
        if len(self.unknown):
            self.solve = splu(equations[self.unknown][:, self.unknown].tocsc()).solve
            self.distances[self.unknown] = self.solve(gaps[self.unknown])
        fed = (abs(self.feedback) @ (is_missing & ~lost) > 0) & (abs(self.feedback) @ lost == 0) & (self.owners >= 0)
        self.fed = np.flatnonzero(fed & np.tile(is_selected, len(trial)))

    def _cells(self, equation: int, forecast: Forecast) -> Index:
        return forecast.rows + (equation * self.height if self.saved.recipe.wide else 0)

    def _weights(self, lag: _Lag) -> Array:
        coefficients = [_coefficient(equation, lag.term) for equation in self.saved.equations]
        return lag.multiple * np.append(coefficients, 0.0)[self.owners[lag.cells]]

    def _left_sides(self, trial: list[Evaluated], responses: Responses, is_missing: Mask) -> Any:
        """Build the matrix A, in the rows of the missing cells."""
        parts = []
        for design, (level, evaluated) in enumerate(zip(responses.levels, trial, strict=True)):
            rows = np.flatnonzero(is_missing[design * self.height : (design + 1) * self.height])
            for lag, multiple in (
                multiples_of(level.series, evaluated.columns.response).items() if level and len(rows) else ()
            ):
                earlier = self.located.shift(lag)[rows] if lag else rows
                offset = design * self.height
                known = earlier >= 0
                parts.append((np.full(known.sum(), multiple), offset + rows[known], offset + earlier[known]))
        return _sparse_matrix(parts, len(is_missing))

    def widened(self, forecasts: list[Forecast]) -> list[Forecast]:
        """The errors of the earlier forecasts, and the doubt about the coefficients, pass through the same system."""
        cells = np.unique(np.concatenate([self.unknown, self.fed]))
        gradients = self._gradients(cells, forecasts)
        shocks = self._shocks(cells, forecasts)
        variances = []
        for parts in (gradients, shocks):
            earlier = self.solve(parts[np.searchsorted(cells, self.unknown)])
            total = parts[np.searchsorted(cells, self.fed)] + self.feedback[self.fed][:, self.unknown] @ earlier
            variances.append(np.einsum("cj,cj->c", total, total))
        places = np.full(len(self.owners), -1)
        places[self.fed] = np.arange(len(self.fed))
        widened = []
        for i, forecast in enumerate(forecasts):
            fed_places = places[self._cells(i, forecast)]
            of_mean, noise = (np.append(values, np.nan)[fed_places] for values in variances)
            std_error = np.where(fed_places >= 0, np.sqrt(of_mean), forecast.std_error)
            widened.append(
                replace(forecast, std_error=std_error, noise=np.where(fed_places >= 0, noise, forecast.noise))
            )
        return widened

    def _members(self, cells: Index, forecasts: list[Forecast]) -> list[tuple[Index, Index]]:
        """Return each equation's places among `cells`, and the places of those cells among its forecast's rows."""
        order = np.argsort(self.owners[cells], kind="stable")
        groups = np.split(order, np.cumsum(np.bincount(self.owners[cells], minlength=len(forecasts)))[:-1])
        return [
            (members, np.searchsorted(f.rows, cells[members] % self.height))
            for members, f in zip(groups, forecasts, strict=True)
        ]

    def _gradients(self, cells: Index, forecasts: list[Forecast]) -> Array:
        """Write each cell's prediction as a combination of independent errors in the coefficients."""
        roots = self.saved.coefficient_roots()
        gradients = np.zeros((len(cells), max(root.shape[1] for root in roots)))
        for (members, rows), forecast, root in zip(self._members(cells, forecasts), forecasts, roots, strict=True):
            gradients[members, : root.shape[1]] = forecast.regressors[:, rows].T @ root
        return gradients

    def _shocks(self, cells: Index, forecasts: list[Forecast]) -> Array:
        """Write each cell's error as a sum of independent shocks. Units do not meet, so they share the columns."""
        located = self.located
        rows = cells % self.height
        keys: Index = (
            located.units[rows].astype(np.int64) * len(located.periods.positions) + located.periods.of_row[rows]
        )
        distinct, places = np.unique(keys, return_inverse=True)
        units = distinct // len(located.periods.positions)
        steps = (np.arange(len(distinct)) - np.searchsorted(units, units))[places]
        mixing = self.saved.error_root()
        require_memory(
            4.0 * len(cells) * (steps.max() + 1) * mixing.shape[1],
            f"A forecast over {count(int(steps.max()) + 1, 'period')}",
            "Give fewer rows without a response.",
        )
        shocks = np.zeros((len(cells), steps.max() + 1, mixing.shape[1]))
        for i, (members, positions) in enumerate(self._members(cells, forecasts)):
            ages = steps[members, None] - np.arange(steps.max() + 1)
            weights = (ages == 0) * 1.0
            if (carry := self.saved.equations[i].carry) is not None:
                weights += (ages > 0) * (carry.rho + carry.theta) * carry.rho ** np.maximum(ages - 1, 0)
            weights *= np.sqrt(forecasts[i].noise[positions] / (weights**2).sum(axis=1))[:, None]
            shocks[members] = weights[:, :, None] * mixing[i]
        return shocks.reshape(len(cells), -1)

    def notices(self, designs: Sequence[EquationColumns]) -> list[Notice]:
        saved = self.saved
        message = (
            f"Missing responses were replaced by their forecasts in the lags of {count(len(self.fed), 'prediction')}."
        )
        notices = [note("dynamic_forecast", message)]
        reaching, reached = self.feedback.nonzero()
        if saved.joint is None and (reaching // self.height != reached // self.height).any():
            message = (
                "The saved fit lacks the correlations across its equations, so these intervals treat them as "
                f"independent. A new fit saves them, for up to {MOST_JOINT_COEFFICIENTS} coefficients."
            )
            notices.append(Notice("assumed_independence", message))
        dynamics = dynamics_of(designs, len(saved.equations), np.zeros(0, dtype=np.intp))
        if dynamics is None:
            return notices
        beta = np.zeros((len(saved.equations), max(len(design.regressors) for design in designs)))
        for i, equation in enumerate(saved.equations):
            terms = designs[i % len(designs)].regressors
            beta[i, : len(terms)] = [_coefficient(equation, term.name) for term in terms]
        roots = dynamics.roots(beta)
        if explosive := [saved.equations[i].name for i in np.unique(self.owners[self.fed]) if roots[i] > 1 + 1e-6]:
            message = f"The fit of {listing(explosive)} has a root above 1, so those forecasts grow without bound."
            notices.append(Notice("explosive", message))
        return notices


def _coefficient(equation: SavedEquation, term: str) -> float:
    return float(equation.estimates[equation.terms.index(term)]) if term in equation.terms else 0.0


def _sparse_matrix(parts: list[tuple[Array, Index, Index]], size: int) -> Any:
    values, rows, columns = (np.concatenate(pieces) for pieces in zip(*parts, strict=True))
    return csr_array((values, (rows, columns)), shape=(size, size))
