"""`long_run(x)` and `adjustment()` in tests, combinations and `--pool`."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from surcli.base.errors import EstimationError, UsageError, listing, suggestion
from surcli.base.linalg import Array
from surcli.base.options import mention
from surcli.estimation.core.basis import Basis
from surcli.estimation.core.identification import reason_not_identified
from surcli.estimation.core.long_run import CommonLongRun
from surcli.model.formula.model_columns import EquationColumns
from surcli.model.hypotheses.functions import CoefficientFunction
from surcli.model.hypotheses.multipliers import Multiplier, multipliers_of
from surcli.model.hypotheses.spelling import term_key

_CALL = re.compile(r"long_run\((?P<variable>.*)\)|adjustment\(\s*\)", re.DOTALL)


def is_over_time(written: str) -> bool:
    return _CALL.fullmatch(written) is not None


def multiplied_out(statement: CoefficientFunction) -> CoefficientFunction:
    """Restate `long_run(x) = c` as numerator = c * denominator, which is linear and holds no ratio of estimates."""
    if statement.operation == "long_run" and not statement.is_pooled:
        return statement.parts[0]
    if statement.operation != "-":
        return statement
    for ratio, value in (statement.parts, statement.parts[::-1]):
        if ratio.operation == "long_run" and not ratio.is_pooled and not value.degree:
            return CoefficientFunction("-", (ratio.parts[0], CoefficientFunction("*", (value, ratio.parts[1]))))
    return statement


def _select_variable(multipliers: Sequence[Multiplier], variable: str | None) -> list[Multiplier]:
    key = None if variable is None else term_key(variable)
    return [multiplier for multiplier in multipliers if (multiplier.variable and term_key(multiplier.variable)) == key]


@dataclass(frozen=True)
class LongRuns:
    columns: Sequence[EquationColumns]
    basis: Basis

    @cached_property
    def in_formula(self) -> list[Multiplier]:
        """Return all the formula's multipliers, even those that the data do not identify."""
        return multipliers_of(self.columns, self.basis)

    @cached_property
    def multipliers(self) -> list[Multiplier]:
        """Return the multipliers, each with the equations whose data identify it."""
        identified = (multiplier.where_identified(self.basis.identification) for multiplier in self.in_formula)
        return [multiplier for multiplier in identified if len(multiplier.equations)]

    def missing_terms(self, variable: str | None, equation: int | None = None) -> list[str]:
        """Return the regressors that were left out, and that a variable's long run needs, in one equation or in any."""
        terms = []
        for multiplier in _select_variable(self.in_formula, variable):
            equations = multiplier.equations if equation is None else np.intersect1d(multiplier.equations, equation)
            terms += self.basis.identification.missing_terms(equations, multiplier.long_run_multiples)
        return list(dict.fromkeys(terms))

    def _require_identified(self, variable: str | None, equation: int | None, text: str) -> None:
        if terms := self.missing_terms(variable, equation):
            what = "The speed of adjustment" if variable is None else f"The long run of '{variable}'"
            message = (
                f"'{text}' has no estimate. {what} is not identified, because {reason_not_identified(terms)}.\n"
                "Remove from the formula what you are willing to take as zero."
            )
            raise EstimationError("not_identified", message)

    def named(self, written: str, text: str) -> list[Multiplier]:
        match = _CALL.fullmatch(written)
        assert match is not None
        variable = match["variable"]
        if matches := _select_variable(self.multipliers, variable):
            return matches
        self._require_identified(variable, None, text)
        names = list(dict.fromkeys(multiplier.variable for multiplier in self.multipliers if multiplier.variable))
        if not self.in_formula:
            why = "the model has no regressors, or it is not linear in the lags of its response."
        elif variable is None:
            why = "adjustment() needs a lagged response among the regressors, such as lag(y)."
        else:
            hint = suggestion(variable, names)
            why = f"long_run() takes a variable of the model without lag() or diff(), and '{variable}' is none. {hint}"
        raise UsageError("unknown_term", f"'{text}': {why}")

    def function(self, written: str, equation: int | None, text: str, beta: Array | None) -> CoefficientFunction:
        """With N x k estimates `beta`, the equations that do not adjust have no long run."""
        n, k = self.basis.live.shape
        places = np.full(n, -1)
        numerators, denominators = np.zeros((2, n, k + 1))
        matches = self.named(written, text)
        is_ratio = matches[0].variable is not None and any(multiplier.is_dynamic for multiplier in matches)
        common = self.basis.system.common_long_run
        is_pooled = common is not None and matches[0].variable in common.names
        for multiplier in matches:
            chosen = (
                multiplier.equations
                if beta is None or not is_ratio or is_pooled
                else multiplier.equations[multiplier.adjusts(beta)]
            )
            places[chosen] = chosen * k
            denominators[chosen] = multiplier.denominator
            if multiplier.variable is None:
                numerators[chosen] = -multiplier.denominator
            else:
                numerators[chosen] = (
                    multiplier.numerator if is_ratio else multiplier.numerator / multiplier.denominator[0]
                )
        wanted = slice(None) if equation is None else slice(equation, equation + 1)
        if (places[wanted] < 0).all():
            where = "any equation" if equation is None else f"'{self.basis.system.equations[equation]}'"
            if equation is None or any(equation in multiplier.equations for multiplier in matches):
                message = f"'{text}' has no value, since the response does not adjust in {where}."
                raise EstimationError("undefined_combination", message)
            self._require_identified(matches[0].variable, equation, text)
            raise UsageError("unknown_term", f"'{text}': there is no {written} in {where}.")
        top, bottom = (
            CoefficientFunction("coefficient", places=places[wanted], bare=equation is None, multiples=rows[wanted])
            for rows in (numerators, denominators)
        )
        return CoefficientFunction("long_run", (top, bottom), is_pooled=is_pooled) if is_ratio else top

    def is_ratio(self, written: str) -> bool:
        """Return whether pooling it is a nonlinear restriction."""
        if not is_over_time(written):
            return False
        return any(
            multiplier.variable and multiplier.is_dynamic
            for multiplier in self.named(written, f"{mention('pool')} {written}")
        )

    def common(self, names: Sequence[str]) -> CommonLongRun | None:
        by_variable = {matches[0].variable: matches for matches in (self.named(name, name) for name in names)}
        rows = [
            (v, i, multiplier)
            for v, matches in enumerate(by_variable.values())
            for multiplier in matches
            for i in multiplier.equations
        ]
        if not rows:
            return None
        variables, equations, owners = zip(*rows, strict=True)
        if lone := [name for name, count in zip(by_variable, np.bincount(variables), strict=True) if count < 2]:
            raise UsageError("unknown_term", f"{mention('pool')}: only one equation has a long run of {listing(lone)}.")
        return CommonLongRun(
            tuple(map(str, by_variable)),
            np.array(variables),
            np.array(equations),
            np.array([multiplier.numerator for multiplier in owners]),
            np.array([multiplier.denominator for multiplier in owners]),
        )
