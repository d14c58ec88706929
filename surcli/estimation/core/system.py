"""The stacked system: what the model layer hands to the numerical code.

Shapes, here and everywhere: N equations, T periods, k regressor slots per equation (the most any
equation has), K coefficients in all. Equations with fewer regressors leave slots unused.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from surcli.base.errors import count, listing
from surcli.base.linalg import Array, Index, Mask, taken
from surcli.estimation.core.absorption import Absorption
from surcli.estimation.core.dynamics import Dynamics
from surcli.estimation.core.long_run import CommonLongRun
from surcli.estimation.core.steps import ModelStep, Role

INTERCEPT = "Intercept"

Layout = Literal["by_unit", "stacked", "wide"]
"""Each unit is an equation; or each equation has the rows of all units; or there are no units."""


@dataclass(frozen=True)
class System:
    """y_i = X_i b_i + u_i. Missing cells hold zeros; weighted cells are multiplied by `root_weights`."""

    equations: tuple[str, ...]
    terms: tuple[tuple[str, ...], ...]
    """The name of each slot of each equation. An intercept comes first."""
    y: Array
    """N x T"""
    x: Array
    """N x k x T"""
    present: Mask
    """N x k: the slots that hold a regressor."""
    observed: Mask | None = None
    """N x T, or None for a balanced panel."""
    root_weights: Array | None = None
    """N x T"""
    clusters: tuple[Index, ...] = ()
    """For each of up to two ways to cluster: the T periods' clusters, or N x T if they differ between equations."""
    cluster_name: str | None = None
    """The columns that the clusters come from, as they were typed."""
    layout: Layout = "by_unit"
    ticks: Index | None = None
    """T: each period's place on the time grid, or None for consecutive periods."""
    order: Literal["time", "file", "none"] = "time"
    """What orders the periods: their dates, only the rows of the file, or nothing."""
    has_lead_in_response: bool = False
    repeats_response: bool = False
    """Whether one equation's response is made only of columns that are in other responses."""
    has_response_as_regressor: bool = False
    """Whether a regressor holds the current value of another equation's response."""
    dynamic: bool = False
    """Whether a regressor is an earlier value of a response."""
    dynamics: Dynamics | None = None
    """How such regressors are made, for those that are linear in the responses."""
    added_lags: tuple[str, ...] = ()
    """The terms that the default added to the typed model, because its residuals were serially correlated."""
    common_long_run: CommonLongRun | None = None
    first_step: Literal["ols", "wls"] = "ols"
    """How the first estimate meets restrictions across equations: `wls` weights each by its own error variance."""
    steps: tuple[ModelStep, ...] = ()
    """What was done to the data before they became these arrays."""
    instruments: Array | None = None
    """N x L x T, weighted like `x`; zero in missing cells and unused slots. None if all regressors are exogenous."""
    instrument_terms: tuple[tuple[str, ...], ...] = ()
    """The name of each slot of each equation's instruments."""

    @property
    def is_panel_of_units(self) -> bool:
        """Whether there are several equations, and each is one unit of a panel."""
        return self.layout == "by_unit" and self.n_equations > 1

    @property
    def n_equations(self) -> int:
        return self.y.shape[0]

    @property
    def n_periods(self) -> int:
        return self.y.shape[1]

    @property
    def counts(self) -> Index:
        """Observations per equation."""
        if self.observed is None:
            return np.full(self.n_equations, self.n_periods)
        return self.observed.sum(axis=1)

    @property
    def usual_periods(self) -> int:
        """The mean of `counts`, rounded down: what stands for T in an unbalanced panel."""
        return int(self.counts.sum()) // self.n_equations

    @property
    def times(self) -> Index:
        """T: `ticks`, also for consecutive periods."""
        return np.arange(self.n_periods) if self.ticks is None else self.ticks

    @property
    def seen(self) -> Mask:
        """N x T: `observed`, also for a balanced panel."""
        return np.ones(self.y.shape, dtype=bool) if self.observed is None else self.observed

    @property
    def are_disjoint(self) -> bool:
        """Whether no two equations share a period, so that their errors have no correlation to use."""
        return self.n_equations > 1 and int(self.counts.sum()) == self.n_periods

    @property
    def can_shift_in_time(self) -> bool:
        """Whether regressors may be paired with other periods' residuals. A lagged response is made of those."""
        return self.order == "time" and self.dynamics is None

    @property
    def has_intercept(self) -> Mask:
        return np.array([terms[:1] == (INTERCEPT,) for terms in self.terms], dtype=bool)

    @property
    def absorption(self) -> Absorption | None:
        return next((step for step in self.steps if isinstance(step, Absorption)), None)

    @property
    def _steps_of_a_part(self) -> tuple[ModelStep, ...]:
        """A fold or a resample takes swept columns as they are."""
        return tuple(step for step in self.steps if step is not self.absorption)

    @property
    def clusters_by_unit(self) -> bool:
        return any(codes.ndim == 2 for codes in self.clusters)

    @property
    def added_terms(self) -> dict[str, Role]:
        return {term: role for step in self.steps for term, role in step.roles().items()}

    @property
    def controls_for_common_shocks(self) -> bool:
        """The residuals then sum to about zero in each period, whatever the errors do."""
        return Role.COMMON_SHOCK in self.added_terms.values()

    def naming(self, chosen: Mask) -> str:
        """Some equations in a message: how many, and the first few."""
        names = [self.equations[i] for i in np.flatnonzero(chosen)]
        return f"{count(len(names), 'equation')} ({listing(names, 3)})"

    def slots_with(self, role: Role) -> Mask:
        """N x k: the regressors that have this role."""
        roles = {INTERCEPT: Role.INTERCEPT} | self.added_terms
        slots = np.zeros(self.present.shape, dtype=bool)
        for row, terms in zip(slots, self.terms, strict=True):
            row[: len(terms)] = [roles.get(term, Role.SLOPE) is role for term in terms]
        return slots

    @property
    def lost_degrees_of_freedom(self) -> Index | int:
        """N: what the steps cost each equation."""
        return sum(step.lost_degrees_of_freedom(self.seen) for step in self.steps)

    def periods_apart(self, lag: int) -> tuple[Index, Index]:
        """The later and the earlier period of each pair that lies `lag` apart in time."""
        times = self.times
        later = np.flatnonzero(np.isin(times - lag, times))
        return later, np.searchsorted(times, times[later] - lag)

    def centred_response(self) -> Array:
        """y less its (weighted) mean, in the equations that have an intercept."""
        if not self.x.shape[1]:
            return self.y
        ones = self.x[:, 0]
        mass = np.einsum("nt,nt->n", ones, ones)
        mean = np.einsum("nt,nt->n", ones, self.y) * self.has_intercept / np.where(mass > 0, mass, 1.0)
        centred = ones * -mean[:, None]
        centred += self.y
        return centred

    def select_periods(self, periods: Index) -> System:
        """Periods taken in order keep their places in time."""
        observed = None if self.observed is None else self.observed[:, periods]
        ticks = periods if self.ticks is None else self.ticks[periods]
        steps = np.diff(ticks)
        return replace(
            self,
            y=self.y.take(periods, axis=1),
            x=taken(self.x, periods),
            observed=None if observed is None or observed.all() else observed,
            root_weights=None if self.root_weights is None else self.root_weights[:, periods],
            clusters=(),
            steps=self._steps_of_a_part,
            dynamics=self.dynamics and self.dynamics.select_periods(periods),
            ticks=ticks if (steps > 0).all() and (steps > 1).any() else None,
            instruments=None if self.instruments is None else self.instruments.take(periods, axis=2),
        )

    def select_equations(self, keep: Index) -> System:
        observed = None if self.observed is None else self.observed[keep]
        places = np.full(self.n_equations, -1)
        places[keep] = np.arange(len(keep))
        return replace(
            self,
            equations=tuple(self.equations[i] for i in keep),
            terms=tuple(self.terms[i] for i in keep),
            y=self.y[keep],
            x=self.x[keep],
            present=self.present[keep],
            steps=self._steps_of_a_part,
            dynamics=self.dynamics and self.dynamics.select_equations(places),
            common_long_run=self.common_long_run and self.common_long_run.select_equations(places),
            observed=None if observed is None or observed.all() else observed,
            root_weights=None if self.root_weights is None else self.root_weights[keep],
            instruments=None if self.instruments is None else self.instruments[keep],
            instrument_terms=self.instrument_terms and tuple(self.instrument_terms[i] for i in keep),
        )
