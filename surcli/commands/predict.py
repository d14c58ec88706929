"""Apply a saved fit to new rows."""

from __future__ import annotations

from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from surcli.base.errors import DataError, Notice, SurError, count, listing, note, suggestion
from surcli.base.linalg import Array, Index, Mask
from surcli.base.options import mention
from surcli.base.options.arguments import PredictArguments
from surcli.base.options.reading import ReadOptions, Roles
from surcli.commands.forecast import Evaluated, Forecast, forecast, uncertain_horizon, without_equation
from surcli.commands.history import NewRows, counts_periods, needs_other_rows, selecting_conditions, with_history
from surcli.commands.saved.fit import SavedFit, load_fit
from surcli.commands.saved.fixed_effects import RowEffects
from surcli.data.formats.files import fetch
from surcli.data.periods.cells import without_zero_decimals
from surcli.data.reshape.source import open_source
from surcli.data.reshape.where.parser import Condition
from surcli.data.tabular.labels import as_text
from surcli.data.tabular.levels import as_fitted
from surcli.data.tabular.numbers import numbers
from surcli.data.tabular.table import Source, Table, fold
from surcli.inference.distributions import critical_values
from surcli.model.formula.design import Values
from surcli.model.formula.model_columns import EquationColumns
from surcli.model.panel.period_means import means_for_rows
from surcli.model.panel.rows import Located, locate

_ABOUT_EMPTY_PREDICTIONS = ("outside_range", "no_period_means")
"""Where no selected row lacks a prediction, these warnings are about the history alone."""


def _responses(saved: SavedFit, source: Source) -> dict[str, str]:
    """Map each column on a left side to the new data's column for it, where there is one."""
    spellings: dict[str, list[str]] = {}
    for column in source.names:
        spellings.setdefault(fold(column), []).append(column)
    columns = {}
    for name in (name for design in saved.recipe.designs for name in design.columns()):
        alike = spellings.get(fold(name), [])
        if name in alike:
            columns[name] = name
        elif len(alike) == 1:
            columns[name] = alike[0]
    return columns


def _weight_columns(saved: SavedFit) -> tuple[str, ...]:
    """Return each design's column of weights, which matter only through the error that is carried forward."""
    if saved.spec.weights is None or not any(equation.carry for equation in saved.equations):
        return ()
    return saved.recipe.weights or (saved.spec.weights,) * len(saved.recipe.designs)


def _weights(saved: SavedFit, table: Table) -> list[Array | None]:
    absent = np.full(table.frame.height, np.nan)
    columns: list[Array | None] = [
        numbers(table, name) if name in table.frame.columns else absent for name in _weight_columns(saved)
    ]
    return columns or [None] * len(saved.recipe.designs)


def _load(saved: SavedFit, data: Any, reading: ReadOptions, waived: Collection[Condition]) -> Table:
    """Load the needed columns and the responses, under the names they had in training."""
    recipe = saved.recipe
    keys = [*recipe.unit_columns, *filter(None, [recipe.time])]
    absorbed = [
        name
        for equation in saved.equations
        if equation.effects
        for levels in equation.effects.levels
        for name in levels.columns
    ]
    as_typed = [*keys, *absorbed, *(name for design in recipe.designs for name in design.label_columns())]
    roles = Roles(",".join(recipe.unit_columns) or None, recipe.time, wide=not recipe.unit_columns)
    source = open_source(
        data, reading, [*(name for design in recipe.designs for name in design.columns()), *keys], roles, waived
    )
    lags = any(design.uses_lags for design in recipe.designs)
    needed = [name for design in recipe.designs for name in design.columns(with_response=False)]
    needed += [name for name in keys if lags or (name != recipe.time and not recipe.wide) or source.find(name)]
    needed += absorbed
    needed += filter(source.find, _weight_columns(saved))
    columns = _responses(saved, source)
    columns |= {name: source.resolve(name, "used by the saved fit") for name in dict.fromkeys(needed)}
    table = source.load(list(columns.values()), {columns[name] for name in as_typed if name in columns})
    if any(name != column for name, column in columns.items()):
        table.frame = pl.DataFrame({name: table.frame[column] for name, column in columns.items()})
        for by_column in (table.cell_lines, table.value_labels, table.counted_periods):
            by_column.update({name: by_column[column] for name, column in columns.items() if column in by_column})  # type: ignore[misc]
    return table


def _read(saved: SavedFit, data: Any, reading: ReadOptions, waived: Collection[Condition] = ()) -> NewRows:
    """Read the new rows, with each unit under the name that it has in the fit: one file's 7.0 is another's 7."""
    table = _load(saved, data, reading, waived)
    located = locate(table, saved.recipe, reading.date_format)
    if not saved.recipe.wide:
        names = pl.Series(located.names, dtype=pl.String)
        fitted = pl.Series([*(equation.name for equation in saved.equations), *saved.recipe.left_out])
        located = replace(located, names=as_fitted(names, table, fitted).fill_null(names).to_list())
    return NewRows(table, located, np.arange(table.frame.height))


def _check_horizons(saved: SavedFit, new: NewRows) -> None:
    periods = new.located.periods
    latest = int(periods.positions[periods.of_row[new.selected].max()])
    ends = [equation.carry.last for equation in saved.equations if equation.carry and equation.carry.last is not None]
    for end in sorted(set(ends)):
        if warning := uncertain_horizon(new.located, latest, end, saved.recipe.longest_gap):
            new.table.tell(warning)
            break


def _require_known_units(saved: SavedFit, new: NewRows) -> None:
    known = dict.fromkeys([*saved.recipe.left_out, *(equation.name for equation in saved.equations)])
    if unknown := [name for name in new.located.names if name not in known]:
        where = new.table.where(int(np.argmax(new.of_units(unknown[:1]))))
        message = f"The fit has no equation for the unit {listing(unknown)} ({where}). {suggestion(unknown[0], known)}"
        raise DataError("unknown_unit", message)


def _rows_by_equation(saved: SavedFit, located: Located) -> list[Index]:
    """Split a long panel's rows by equation. A last group has those whose unit is empty or was left out."""
    n = len(saved.equations)
    places = {equation.name: i for i, equation in enumerate(saved.equations)}
    owners = np.array([*(places.get(name, n) for name in located.names), n])[located.units]
    return np.split(np.argsort(owners, kind="stable"), np.cumsum(np.bincount(owners, minlength=n + 1))[:-1])


def _evaluated(values: Values, table: Table, columns: set[str], weights: Array | None) -> Evaluated:
    """Predictions do not depend on the response, so a fault in it costs only `observed` and `residual`."""
    terms = {name: column() for name, column in zip(values.regressors.names, values.regressors.values, strict=True)}
    observed = None
    if columns.issuperset(values.design.columns()):
        try:
            observed = values.response()
        except SurError as error:
            why = error.first_line
            table.tell(note("no_observed", f"There are no observed values of '{values.design.response}'. {why}"))
    return Evaluated(EquationColumns(values.response_record, values.regressors.records), terms, observed, weights)


def _report_new_levels(table: Table, effects: list[RowEffects | None], groups: list[Index], is_selected: Mask) -> None:
    unknown = np.zeros(table.frame.height, dtype=bool)
    example = ""
    for row_effects, rows in zip(effects, groups, strict=True):
        if row_effects is not None and len(lacking := rows[is_selected[rows] & ~row_effects.among(rows).is_known]):
            unknown[lacking] = True
            new = (
                levels.columns
                for levels, place in zip(row_effects.saved.levels, row_effects.places[:, lacking[0]], strict=True)
                if place < 0
            )
            columns = next(new, None)
            what = "levels that the fitted data do not connect" if columns is None else f"a new '{':'.join(columns)}'"
            example = example or f"{table.where(int(lacking[0]))} has {what}"
    if example:
        message = (
            f"The fit has no fixed effect for {count(int(unknown.sum()), 'row')}, so they have no prediction "
            f"({example}). A level that was dropped as a singleton counts as new."
        )
        table.tell(Notice("new_levels", message))


def _frame(saved: SavedFit, forecasts: list[Forecast], new: NewRows, level: float) -> pl.DataFrame:
    table, located = new.table, new.located
    row_numbers = np.zeros(table.frame.height, dtype=np.int64)
    row_numbers[new.selected] = np.arange(len(new.selected)) + 1
    rows, mean, error, noise, observed = (
        np.concatenate([getattr(piece, part) for piece in forecasts])
        for part in ("rows", "mean", "std_error", "noise", "observed")
    )
    owners = np.repeat(np.arange(len(forecasts)), [len(piece.rows) for piece in forecasts])
    critical = np.array([critical_values(level, None if f.df is None else np.asarray(f.df)) for f in forecasts])[owners]
    spread = np.sqrt(error**2 + noise)
    units = pl.Series([*located.names, None], dtype=pl.String).gather(located.units[rows])
    keys = {
        "equation": pl.Series([equation.name for equation in saved.equations]).gather(owners)
        if saved.recipe.wide
        else units
    }
    if saved.recipe.wide and located.unit_columns:
        keys["unit"] = units
    time = saved.recipe.time
    frame = pl.DataFrame(
        {
            "row": row_numbers[rows],
            **keys,
            "time": as_text(without_zero_decimals(table.frame[time])).gather(rows)
            if time in table.frame.columns
            else None,
            "prediction": mean,
            "std_error": error,
            "conf_low": mean - critical * error,
            "conf_high": mean + critical * error,
            "forecast_std_error": spread,
            "pred_low": mean - critical * spread,
            "pred_high": mean + critical * spread,
            "observed": observed,
            "residual": observed - mean,
        }
    )
    frame = frame.filter(pl.col("row") > 0)
    return frame.with_columns(pl.col("time").cast(pl.String)).fill_nan(None).sort("row", maintain_order=True)


def _notices(
    saved: SavedFit, frame: pl.DataFrame, forecasts: list[Forecast], new: NewRows, obstacle: SurError | None
) -> list[Notice]:
    """`obstacle` is why some of the rows that the filter leaves out could not serve as history."""
    blank = frame["prediction"].null_count()
    notices = [notice for notice in new.table.notices if blank or notice.code not in _ABOUT_EMPTY_PREDICTIONS]
    if blank:
        where = new.table.where(int(new.selected[frame.filter(pl.col("prediction").is_null())["row"][0] - 1]))
        message = (
            f"{count(blank, 'prediction')} left empty for lack of a regressor, a lag or a fitted unit "
            f"(first on {where})."
        )
        if obstacle is not None and needs_other_rows(saved):
            message += f" Some rows that {mention('where')} leaves out cannot supply lags. {obstacle.first_line}"
        notices.append(Notice("missing_predictions", message))
    if outside := sum(int(new.is_selected[part.unidentified].sum()) for part in forecasts):
        message = (
            f"In {count(outside, 'row')} a regressor varies that was constant or collinear in that equation's training "
            "data. It has no coefficient, so those predictions ignore it."
        )
        notices.append(Notice("unidentified_prediction", message))
    if untimed := sum(int(new.is_selected[part.untimed].sum()) for part in forecasts):
        message = (
            f"The fit has serially correlated errors, but {count(untimed, 'prediction')} cannot be placed in time "
            "after its last "
            "period. No error is carried into them, and their intervals use the errors' unconditional variance."
        )
        notices.append(note("errors_not_carried", message))
    if unweighted := sum(int(new.is_selected[part.unweighted].sum()) for part in forecasts):
        remedy = f"Give each new row a positive '{saved.spec.weights}'."
        if any(equation.carry and equation.carry.mean_weight is None for equation in saved.equations):
            remedy = "The fit is from sur 0.2, which did not save the scale of its weights. Fit it again."
        message = (
            f"The fit has serially correlated errors and weights, so a forecast depends on its row's weight. For "
            f"{count(unweighted, 'prediction')} that of the last fitted period is used. {remedy}"
        )
        notices.append(Notice("assumed_weights", message))
    return notices


def predict(given: PredictArguments) -> tuple[str, float, pl.DataFrame, list[Notice]]:
    """Return the fit's method, the confidence level, the predictions and the notices."""
    saved = load_fit(given.fit)
    reading = saved.reading_with(given.given(ReadOptions), predicting=True)
    level = given.level or saved.options.level
    return saved.options.method, level, *_predict_rows(saved, given.data, reading, level)


def _predict_rows(saved: SavedFit, data: Any, reading: ReadOptions, level: float) -> tuple[pl.DataFrame, list[Notice]]:
    """Predict once for each row of a long panel, or for each row and equation of wide data, in the data's order."""
    data = fetch(data)
    asked = _read(saved, data, reading)
    if not saved.recipe.wide:
        _require_known_units(saved, asked)
    conditions = selecting_conditions(saved, reading.where)

    def attempt(waived: list[Condition]) -> tuple[pl.DataFrame, list[Forecast], NewRows]:
        new = with_history(saved, asked, _read(saved, data, reading, waived)) if waived else asked
        new = replace(new, table=replace(new.table, notices=list(asked.table.notices)))
        forecasts, is_observed = _forecasts(saved, new, reading)
        frame = _frame(saved, forecasts, new, level)
        return frame if is_observed else frame.drop("observed", "residual"), forecasts, new

    try:
        outcome, obstacle = attempt(conditions), None
    except SurError as error:
        if not conditions:
            raise
        # A part of the filter may be what makes the file a panel, as sex = 'T' does. Only such parts then apply to all.
        outcome, obstacle = attempt([]), error
        waived: list[Condition] = []
        for condition in conditions if len(conditions) > 1 else ():
            with suppress(SurError):
                outcome = attempt([*waived, condition])
                waived.append(condition)
    return outcome[0], _notices(saved, *outcome, obstacle)


def _forecasts(saved: SavedFit, new: NewRows, reading: ReadOptions) -> tuple[list[Forecast], bool]:
    """Return the forecasts, and whether the rows have a response."""
    recipe = saved.recipe
    table, located = new.table, new.located
    columns = set(table.frame.columns)
    if counts_periods(saved) and located.time is not None:
        _check_horizons(saved, new)
    groups = [np.arange(table.frame.height)] if recipe.wide else _rows_by_equation(saved, located)
    weights = _weights(saved, table)

    def evaluate(source: Table) -> list[Evaluated]:
        rows = located.for_designs(source, reading.date_format or recipe.date_format)
        return [
            _evaluated(design.evaluate(source, rows), source, columns, row_weights)
            for design, row_weights in zip(recipe.designs, weights, strict=True)
        ]

    samples = dict.fromkeys(equation.effects for equation in saved.equations if equation.effects)
    respelled = located.with_period_labels(table) if samples else table
    by_sample = {
        sample: sample.in_rows(table, respelled, reading.date_format or recipe.date_format) for sample in samples
    }
    effects = [None if equation.effects is None else by_sample[equation.effects] for equation in saved.equations]
    _report_new_levels(table, effects, [groups[0]] * len(effects) if recipe.wide else groups[:-1], new.is_selected)

    def of_equations(designs: list[Evaluated]) -> list[Forecast]:
        places = range(len(effects)) if recipe.wide else [0] * len(effects)
        return [
            forecast(equation, designs[place], groups[0 if recipe.wide else i], located, effects[i])
            for i, (equation, place) in enumerate(zip(saved.equations, places, strict=True))
        ]

    evaluated = evaluate(table)
    if recipe.period_means is not None:
        (design,) = evaluated
        design.terms.update(means_for_rows(recipe.period_means, table, located, design.terms, design.observed))
    if recipe.period_means is None and any(design.uses_lags for design in recipe.designs):
        from surcli.commands.dynamic_forecast import with_feedback

        forecasts = with_feedback(saved, table, located, evaluated, evaluate, of_equations, new.is_selected)
    else:
        forecasts = of_equations(evaluated)
    if not recipe.wide:
        forecasts.append(without_equation(groups[-1], evaluated[0]))
    return forecasts, any(design.observed is not None for design in evaluated)
