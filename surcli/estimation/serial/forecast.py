"""Errors that persist: what a saved fit keeps of an equation's last error, and how far it reaches into new periods."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from surcli.base.linalg import Array
from surcli.estimation.core.system import INTERCEPT


@dataclass(frozen=True)
class ErrorForecast:
    """This is the state of `serial.process` after the last observed period, scaled to a row of average weight."""

    rho: float
    theta: float
    innovation_variance: float
    last: int | None
    """This is that period's place on the clock, or None where rows were only in file order."""
    state_u: float
    """This is the part of the next error that the residuals predict."""
    state_x: dict[str, float]
    """The filter has a state for each regressor too. A coefficient that is too high lowers `state_u` by as much."""
    spread: float
    """This is the variance of that prediction, in units of `innovation_variance`."""
    mean_weight: float | None = None
    """This is the mean weight of the equation's observations, if they had weights. Release 0.2 did not save it."""
    last_weight: float = 1.0
    """This is the weight of the last observation, over the mean."""

    @classmethod
    def from_json(cls, entry: dict[str, Any], terms: list[str], *, weighted: bool) -> ErrorForecast:
        names = ("rho", "theta", "innovation_variance", "state_u", "spread")
        values = {name: float(entry[name]) for name in names}
        state_x = {term: float(entry["state_x"][term]) for term in terms}
        finite = all(map(math.isfinite, [*values.values(), *state_x.values()]))
        if not (finite and abs(values["rho"]) < 1 and min(values["innovation_variance"], values["spread"]) >= 0):
            raise ValueError("its serial errors are impossible")
        carry = cls(last=None if entry["last"] is None else int(entry["last"]), state_x=state_x, **values)
        if not weighted:
            return carry
        if entry.get("mean_weight") is None:
            return replace(carry, last_weight=carry._implied_last_weight())
        mean = float(entry["mean_weight"])
        last = float(entry["last_weight"])
        if not (0 < mean < math.inf and 0 < last < math.inf):
            raise ValueError("its weights are impossible")
        return replace(carry, mean_weight=mean, last_weight=last)

    def _implied_last_weight(self) -> float:
        """The weighted constant is the root of the weight, so its state shows the last one; exactly under AR(1)."""
        of_ones = (self.rho + self.theta) / (1 + self.theta) if self.theta > -1 else 0.0
        if not of_ones or not self.state_x.get(INTERCEPT):
            return 1.0
        return (self.state_x[INTERCEPT] / of_ones) ** 2

    def relative_weights(self, weights: Array) -> Array:
        """Return new rows' weights over the fitted mean; NaN where that is unknown."""
        return np.where(weights > 0, weights, np.nan) / (self.mean_weight or np.nan)

    @property
    def stationary_spread(self) -> float:
        return (self.rho + self.theta) ** 2 / (1 - self.rho**2)

    def reach(self, steps: Array) -> Array:
        """Return the share of the state left so many periods after `last`, which is 0 in earlier or unknown periods."""
        steps = np.round(steps)
        return np.where(steps >= 1, self.rho ** np.where(steps >= 1, steps - 1, 0), 0.0)

    def noise(self, reach: Array | float) -> Array:
        """Return the variance of a new error given the earlier ones. It grows to the process's as `reach` fades."""
        stationary = self.stationary_spread
        return self.innovation_variance * (1 + stationary + np.square(reach) * (self.spread - stationary))
