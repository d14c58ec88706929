"""The warning that an effect takes time, with the model to type."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from surcli.base.errors import Notice, count, listing
from surcli.base.options import mention
from surcli.commands.prepare import Prepared
from surcli.estimation.core.system import INTERCEPT
from surcli.inference.diagnostics.delayed_effects import Delay, Delays
from surcli.model.formula.foreign_syntax import split_outside
from surcli.model.formula.model_columns import EquationColumns, ModelColumn
from surcli.model.formula.syntax import split_instruments

_MOST_NAMED = 5


def delayed_effect(prepared: Prepared, delays: Delays) -> list[Notice]:
    if not delays.delays:
        return []
    names = listing(delay.variable.name for delay in delays.delays)
    message = f"Earlier values of {names} matter too, and a slope here is only the effect within one period."
    if not delays.lags:
        return [Notice("delayed_effect", f"{message} There are too few periods to estimate the lags.")]
    for delay in delays.delays[:_MOST_NAMED]:
        if delay.cumulative is not None:
            message += (
                f" For '{delay.variable.name}' that is {delay.same_period:.2g}, and after "
                f"{count(delays.lags, 'period')} the effect is about {delay.cumulative:.2g}."
            )
    return [Notice("delayed_effect", f"{message} For the whole response, use {_options(prepared, delays)}")]


def _options(prepared: Prepared, delays: Delays) -> str:
    spec = prepared.spec
    concerned = np.flatnonzero(np.any([delay.slots >= 0 for delay in delays.delays], axis=0)).tolist()
    shown = concerned[: _MOST_NAMED if spec.eq else 1]
    models = " ".join(_model(prepared, delays, equation) for equation in shown)
    if spec.eq:
        models += f" in place of {'those equations' if len(shown) > 1 else 'that equation'}"
        models += f" (and likewise for {len(concerned) - len(shown):,} more)" if len(concerned) > len(shown) else ""
    elif not spec.formula:
        models += f" in place of {mention('y')} and {mention('x')}"
    options = [models]
    instruments = [column for i in shown for column in _lagged_instruments(prepared.panel.columns[i], delays.delays)]
    if spec.instruments and instruments:
        listed = _with_lags(",".join(spec.instruments), list(dict.fromkeys(instruments)), delays.lags, ",")
        options.append(mention("instruments", listed))
    if pooled := [f"lag({delay.variable.expression}, 1:{delays.lags})" for delay in delays.delays if delay.is_pooled]:
        options.append(mention("pool", ", ".join([*spec.pool, *pooled])))
    if delays.too_short and not spec.drop_unusable:
        options.append(mention("drop_unusable"))
    return ", and ".join(options) + "."


def _model(prepared: Prepared, delays: Delays, equation: int) -> str:
    spec = prepared.spec
    columns = prepared.panel.columns[equation]
    present = [delay for delay in delays.delays if delay.slots[equation] >= 0 or not spec.eq]
    name = prepared.panel.system.equations[equation]
    formula, listed = split_instruments(
        dict(spec.equations())[name] if spec.eq else spec.formula or _plain_formula(columns)
    )
    left, right = split_outside(formula, "~")
    model = f"{left.strip()} ~ {_with_lags(right, [delay.variable for delay in present], delays.lags)}"
    if listed is not None:
        model += f" | {_with_lags(listed, _lagged_instruments(columns, present), delays.lags)}"
    return mention("eq", f"{name}: {model}") if spec.eq else mention("formula", model)


def _plain_formula(columns: EquationColumns) -> str:
    regressors = (column.expression for column in columns.regressors if column.name != INTERCEPT)
    return f"{columns.response.expression} ~ {' + '.join(filter(None, regressors))}"


def _lagged_instruments(columns: EquationColumns, delays: list[Delay]) -> list[ModelColumn]:
    """An exogenous regressor's lags are their own instruments. An endogenous one's need those of the outside ones."""
    wanted = {delay.variable.expression for delay in delays}
    if not wanted <= {column.expression for column in columns.instruments}:
        inside = {column.expression for column in columns.regressors}
        wanted |= {column.expression for column in columns.instruments} - inside
    return [column for column in columns.instruments if column.expression and column.expression in wanted]


def _with_lags(terms: str, variables: Sequence[ModelColumn], lags: int, separator: str = "+") -> str:
    """A variable that is a term of its own gets its range in place. The lags of any other are added."""
    parts = [part.strip() for part in split_outside(terms, f"[{separator}]")]
    for variable in variables:
        spellings = {text.replace(" ", "") for text in (variable.name, variable.expression or "")}
        place = next((place for place, part in enumerate(parts) if part.replace(" ", "") in spellings), None)
        if place is None:
            parts.append(f"lag({variable.expression}, 1:{lags})")
        else:
            parts[place] = f"lag({variable.expression}, 0:{lags})"
    return (", " if separator == "," else " + ").join(parts)
