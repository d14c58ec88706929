"""A simulated dynamic panel, whose responses are rebuilt period by period so that their lags move with them.

It works on the differences from the data, which are zero before the sample. So each unit starts from its observed
values, and whatever else a term holds needs no second evaluation.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from surcli.base.linalg import Array, Index
from surcli.estimation.core.compiled import compiled
from surcli.estimation.core.dynamics import Feedback
from surcli.estimation.core.steps import Draw, ModelStep
from surcli.estimation.core.system import System

_LARGEST_GROWTH = 1e4
"""This bounds growth over the sample. A faster explosion leaves other regressors no digits, and has no bias."""


@compiled
def _propagate(
    changes: Array, steps: Index, order: int, to: Index, source: Index, lag: Index, weight: Array, levels: Array
) -> None:
    """Fill steps x N zeros with the levels' differences: the lags' part, and in the T periods the N x T `changes`.

    The recursion runs through a gap that some lag spans, and starts anew after a longer one.
    """
    n, periods = changes.shape
    for t in range(periods):
        first = steps[t - 1] + 1 if t and steps[t] - steps[t - 1] <= order else steps[t]
        for step in range(first, steps[t] + 1):
            for entry in range(len(to)):
                levels[step, to[entry]] += weight[entry] * levels[step - lag[entry], source[entry]]
        for i in range(n):
            levels[steps[t], i] += changes[i, t]


@dataclass(frozen=True)
class Recursion(ModelStep):
    system: System
    y: Array
    """This N x T array holds the responses that go with the system's regressors."""
    regressors: Feedback

    @classmethod
    def of(cls, system: System, y: Array, beta: Array) -> Recursion:
        """An equation that the N x k coefficients `beta` make explode keeps its observed lags."""
        assert system.dynamics is not None
        feedback = system.dynamics.regressors
        is_tame = system.dynamics.roots(beta) < _LARGEST_GROWTH ** (1 / system.n_periods) + 1e-6
        return cls(system, y, feedback.only(is_tame[feedback.equation]))

    def redraw(self, draw: Draw, rng: np.random.Generator) -> Draw:
        system = self.system
        dynamics = system.dynamics
        assert dynamics is not None
        feedback = self.regressors
        scale = system.seen * 1.0 if system.root_weights is None else system.root_weights
        # A missing cell keeps the shock that it had in the data.
        changes = (draw.mean + draw.errors - self.y) / np.where(scale > 0, scale, np.inf) / dynamics.response[:, :1]
        with_lags, earlier = np.nonzero(dynamics.response[:, 1:])
        to = np.concatenate([feedback.equation, with_lags])
        weights = np.concatenate(
            [
                draw.beta[feedback.equation, feedback.slot] * feedback.multiple,
                -dynamics.response[with_lags, earlier + 1],
            ]
        )
        order = dynamics.order
        steps = order + np.cumsum(np.minimum(np.diff(dynamics.times, prepend=dynamics.times[0]), order + 1))
        source = np.concatenate([feedback.source, with_lags])
        lag = np.concatenate([feedback.lag, earlier + 1])
        levels = np.zeros((steps[-1] + 1, len(changes)))
        _propagate(changes, steps, order, to, source, lag, weights / dynamics.response[to, 0], levels)

        def moved(columns: Array, entries: Feedback) -> Array:
            shifted = columns.copy()
            parts = levels[steps - entries.lag[:, None], entries.source[:, None]] * scale[entries.equation]
            np.add.at(shifted, (entries.equation, entries.slot), entries.multiple[:, None] * parts)
            return shifted

        x = moved(draw.x, feedback)
        instruments = None if draw.instruments is None else moved(draw.instruments, dynamics.instruments)
        return replace(draw, x=x, instruments=instruments, mean=draw.mean + (draw.beta[:, None] @ (x - draw.x))[:, 0])
