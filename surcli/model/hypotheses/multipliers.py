"""An equation as A(L) y = B(L) x + ..., for each of its variables x: the response over time and in the long run.

The coefficients of A and B are affine in the equation's own. A polynomial here has a row for the constant and one for
each slot, and a column for each lag.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.polynomial import polydiv

from surcli.base.linalg import Array, Index, Mask
from surcli.estimation.core.basis import Basis
from surcli.estimation.core.dynamics import largest_roots
from surcli.estimation.core.identification import Identification
from surcli.model.formula.distributed_lags import by_variable, polynomial
from surcli.model.formula.lagged_responses import Responses, multiples_of
from surcli.model.formula.model_columns import EquationColumns, ModelColumn, Summand

_ROUNDING = 1e-9
_UNIT_ROOT = 1 - 1e-7
"""A root that a restriction puts at 1 may be rounded to just below it."""

Form = dict[str, float]
"""A form holds the multiple of each series in a variable."""


@dataclass(frozen=True, kw_only=True)
class Multiplier:
    """This is one variable's effect in the equations of one design. Coefficients are N x k, after any other axes."""

    variable: str | None
    """The variable is None in the entry that stands for the adjustment."""
    response: str
    equations: Index
    autoregressive: Array
    """This is the polynomial A, with 1 at lag 0."""
    inputs: Array
    """This is the polynomial B, from `first_lag` on."""
    first_lag: int = 0
    is_listed: bool = True
    """It is false for a dummy, a basis column or an interaction, whose long run is given only when asked for."""
    has_path: Mask
    """This marks the equations whose data determine all of A and B."""

    @property
    def is_dynamic(self) -> bool:
        return bool(self.autoregressive[1:].any())

    @property
    def numerator(self) -> Array:
        return self.inputs.sum(axis=1)

    @property
    def denominator(self) -> Array:
        """Return the speed of adjustment, as a positive number."""
        return self.autoregressive.sum(axis=1)

    @property
    def long_run_multiples(self) -> Array:
        """Return the combinations of coefficients that the long run needs (2 x k)."""
        return np.array([self.numerator[1:], self.denominator[1:]])

    def where_identified(self, identification: Identification) -> Multiplier:
        """Keep the equations whose data identify the long run."""
        equations = self.equations[identification.identifies(self.equations, self.long_run_multiples).all(axis=1)]
        has_path = identification.identifies(equations, np.hstack([self.autoregressive, self.inputs])[1:].T).all(axis=1)
        return replace(self, equations=equations, has_path=np.asarray(has_path))

    def at(self, rows: Array, beta: Array) -> Array:
        return rows[0] + beta[..., self.equations, :] @ rows[1:]

    def adjusts(self, beta: Array) -> Mask:
        """Mark the equations whose response settles."""
        return largest_roots(self.at(self.autoregressive, beta)) < _UNIT_ROOT

    def path(self, beta: Array, last: int) -> Array:
        """Return the response to a lasting rise of 1, from the horizon `first_lag` to `last` on a last axis."""
        autoregressive = self.at(self.autoregressive, beta)
        pushes = self.at(self.inputs, beta).cumsum(axis=-1)
        levels: list[Array] = []
        for step in range(last - self.first_lag + 1):
            earlier = sum(
                autoregressive[..., lag] * levels[-lag] for lag in range(1, min(step + 1, autoregressive.shape[-1]))
            )
            levels.append(pushes[..., min(step, pushes.shape[-1] - 1)] - earlier)
        return np.stack(levels, axis=-1)


def multipliers_of(columns: Sequence[EquationColumns], basis: Basis) -> list[Multiplier]:
    """Return the multipliers, identified or not. A design that is not linear in its lags has none."""
    designs: dict[int, list[int]] = {}  # the units of a long panel share one record
    for i, design in enumerate(columns):
        designs.setdefault(id(design), []).append(i)
    responses = Responses.of([columns[members[0]].response for members in designs.values()])
    multipliers = []
    for place, members in enumerate(designs.values()):
        design, level = columns[members[0]], responses.levels[place]
        if level is not None and not responses.unfollowed(place, design):
            multipliers += _design_multipliers(design, level, np.array(members), basis.live.shape[1])
    return multipliers


def _design_multipliers(design: EquationColumns, level: Summand, equations: Index, k: int) -> list[Multiplier]:
    name, form = _explained_variable(design, level)
    sides = [design.response, *design.regressors]
    by_row = {row: multiples_of(level.series, column) for row, column in enumerate(sides)}
    by_row = {
        row: {lag: m / form[level.series] for lag, m in multiples.items()}
        for row, multiples in by_row.items()
        if multiples
    }
    autoregressive = _as_array(by_row, k, 0)
    autoregressive[1:] *= -1
    variables = _variables(design, level)
    shared = {row for slots, _ in variables.values() for row in slots}
    for row, column in enumerate(sides):
        if row and row not in shared and column.summands:
            _share_out(column, row, by_row.get(row, {}), form, list(variables.values()))
    factor = _common_factor(autoregressive)
    reduced = _exact_quotients(autoregressive, factor)
    assert reduced is not None
    scale = reduced[0, 0]
    left = design.response.name
    template = Multiplier(
        variable=None,
        response=name if len(factor) == 1 else left,
        equations=equations,
        autoregressive=reduced / scale,
        inputs=np.zeros((k + 1, 1)),
        has_path=np.ones(len(equations), dtype=bool),
    )
    multipliers = []
    if template.is_dynamic:
        multipliers.append(template)
    for variable, (slots, record) in variables.items():
        template = replace(template, is_listed=record.expression is not None)
        first = min(0, *(lag for multiples in slots.values() for lag in multiples))
        inputs = _as_array(slots, k, first)
        if (in_levels := _exact_quotients(inputs, factor)) is not None:
            multipliers.append(
                replace(template, variable=variable, response=name, inputs=in_levels / scale, first_lag=first)
            )
        else:  # a lasting rise then moves the change of the response, which is the left side
            of_left = np.array([np.convolve(row, reduced[0]) for row in inputs])
            multipliers.append(replace(template, variable=variable, inputs=of_left / scale, first_lag=first))
    return multipliers


def _variables(design: EquationColumns, level: Summand) -> dict[str, tuple[dict[int, dict[int, int]], ModelColumn]]:
    """Return each variable with its rows' polynomials. A weighted sum of simpler ones, as 2*x is of x, is none."""
    explanatory = [lagged for lagged in by_variable(design) if not multiples_of(level.series, lagged.variable)]
    forms = {lagged.variable.name: _form_of(lagged.variable) for lagged in explanatory}
    series = sorted({name for form in forms.values() for name in form})
    spanned: list[list[float]] = []
    repeated = set()
    for name in sorted(forms, key=lambda name: (len(forms[name]), len(name), name)):
        row = [forms[name].get(series_name, 0.0) for series_name in series]
        if forms[name] and np.linalg.matrix_rank(np.array([*spanned, row])) == len(spanned):
            repeated.add(name)
        elif forms[name]:
            spanned.append(row)
    variables = {
        lagged.variable.name: ({slot + 1: dict(multiples) for slot, multiples in lagged.slots.items()}, lagged.variable)
        for lagged in explanatory
        if lagged.variable.name not in repeated
    }
    for slot, column in enumerate(design.regressors):
        if column.expression is None and column.inputs:
            variables[column.name] = {slot + 1: {0: 1}}, column
    return variables


def _explained_variable(design: EquationColumns, level: Summand) -> tuple[str, Form]:
    """Return the variable whose lags the equation holds, as typed: `log(y)` in `100*diff(log(y)) ~ lag(log(y))`."""
    current = {summand.series: summand.multiple for summand in design.response.summands if not summand.lag}
    for column in (design.response, *design.regressors):
        variable = polynomial(column)[0]
        if (form := _form_of(variable)).keys() == current.keys():
            return variable.name, form
    return level.series, {series: multiple / level.multiple for series, multiple in current.items()}


def _form_of(variable: ModelColumn) -> Form:
    """Return the multiple of each series in a variable, or nothing if the variable holds lags."""
    if any(summand.lag for summand in variable.summands):
        return {}
    return {summand.series: summand.multiple for summand in variable.summands}


def _share_out(
    column: ModelColumn,
    row: int,
    of_response: dict[int, float],
    response: Form,
    variables: list[tuple[dict[int, dict[int, int]], ModelColumn]],
) -> None:
    """Give the variables their part in a term such as `lag(y - x)` or `I(2*x)`."""
    forms = [_form_of(variable) for _, variable in variables]
    series = sorted({*response, *(summand.series for summand in column.summands), *(s for f in forms for s in f)})
    matrix = np.array([[form.get(name, 0.0) for form in forms] for name in series])
    for lag in {summand.lag for summand in column.summands} if forms else ():
        held = np.array([multiples_of(name, column).get(lag, 0.0) for name in series])
        rest = held - of_response.get(lag, 0.0) * np.array([response.get(name, 0.0) for name in series])
        shares = np.linalg.lstsq(matrix, rest)[0]
        if np.allclose(matrix @ shares, rest):
            for (slots, _), share in zip(variables, shares, strict=True):
                if abs(share) > _ROUNDING:
                    slots.setdefault(row, {})[lag] = share


def _as_array(by_row: dict[int, dict[int, float]] | dict[int, dict[int, int]], k: int, first: int) -> Array:
    array = np.zeros((k + 1, max(0, *(lag for multiples in by_row.values() for lag in multiples)) - first + 1))
    for row, multiples in by_row.items():
        array[row, np.array(list(multiples)) - first] = list(multiples.values())
    return array


def _common_factor(polynomials: Array) -> Array:
    """Return the differencing that the left side and all its lags share: 1 - L in `diff(y) ~ lag(diff(y))`."""
    candidates = [np.trim_zeros(row) for row in polynomials if row.any()]
    common = (row / row[0] for row in candidates if _exact_quotients(polynomials, row) is not None)
    return max(common, key=len, default=np.ones(1))


def _exact_quotients(polynomials: Array, factor: Array) -> Array | None:
    quotients = np.zeros_like(polynomials)
    for row in np.flatnonzero(polynomials.any(axis=1)):
        quotient, remainder = polydiv(polynomials[row], factor)
        if np.abs(remainder).max() > _ROUNDING * np.abs(polynomials[row]).max():
            return None
        quotients[row, : len(quotient)] = quotient
    return quotients[:, : max(polynomials.shape[1] - len(factor) + 1, 1)]
