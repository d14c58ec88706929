"""Which lags of the period means `--cce-lags` adds (Chudik and Pesaran 2015)."""

from __future__ import annotations

from dataclasses import dataclass

from surcli.model.formula.distributed_lags import polynomial
from surcli.model.formula.model_columns import EquationColumns


@dataclass(frozen=True)
class LaggedMean:
    term: str
    variable: str
    """The response or regressor whose period mean is lagged."""
    periods: int


def further_lags(design: EquationColumns, averaged: list[str], lags: int, n_periods: int) -> list[LaggedMean]:
    """Each variable's means then reach `lags` periods back, counting those that its own lags in the model bring.

    The list ends at `n_periods` further lags, since that many already leave no period.
    """
    deepest: dict[str, tuple[int, str, int, str]] = {}
    for column in (design.response, *design.regressors):
        if column.name in averaged:
            variable, multiples = polynomial(column)
            operand, own_lag = column.as_lag()
            key = variable.expression or variable.name
            if key not in deepest or max(multiples, default=0) > deepest[key][0]:
                deepest[key] = max(multiples, default=0), column.name, own_lag, operand.name
    return [
        LaggedMean(_term(operand, own_lag + periods), name, periods)
        for depth, name, own_lag, operand in deepest.values()
        for periods in range(1, min(lags - depth, n_periods) + 1)
    ]


def _term(variable: str, lag: int) -> str:
    return f"lag(period_mean({variable}){'' if lag == 1 else f', {lag}'})"
