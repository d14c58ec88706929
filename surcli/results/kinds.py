"""One kind of result per command. The annotations name its fields for editors and type checkers; see docs/fields.md.

A field that a run does not have, such as `ridge` under another method, is None as an attribute and absent as a key.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import polars as pl

from surcli.core.linalg import Array
from surcli.errors import Notice
from surcli.options.checks import require_choice
from surcli.report.render.blocks import Block, Style, finished
from surcli.results.result import Result

if TYPE_CHECKING:
    from surcli.inference.finite_sample import Theory


class _OfPanel(Result):
    n_equations: int
    n_periods: int
    n_units: int | None
    n_observations: int
    n_rows: int
    n_dropped: int
    dropped: list[dict[str, Any]]
    balanced: bool


class EstimateResult(_OfPanel):
    """A fitted system."""

    method: str
    """The one used, never `auto`."""
    serial: str
    instrumented: bool
    coefficients: pl.DataFrame
    equations: pl.DataFrame
    summary: pl.DataFrame
    combinations: pl.DataFrame
    instruments: pl.DataFrame
    tests: pl.DataFrame
    system: dict[str, Any]
    inference: dict[str, Any]
    converged: bool
    n_restrictions: int
    penalty: float | None
    """The field `lambda`."""
    n_edges: int | None
    n_factors: int | None
    n_groups: int | None
    iterations: int | None
    q: int | None
    criterion: str | None
    folds: int | None
    solver: str | None
    optimality_violation: float | None
    shrink: dict[str, Any] | None
    ridge: dict[str, Any] | None
    model: dict[str, Any]
    """What `predict` and the drift check need."""

    def view(self, style: Style) -> list[Block]:
        return finished(self.blocks(style), style)


class SelectionResult(Result):
    """A path of graphical-lasso penalties, scored."""

    penalty: float
    """The best one: the field `lambda`."""
    criterion: str
    folds: int | None
    path: pl.DataFrame


class CompareResult(_OfPanel):
    """Several methods on one panel."""

    methods: pl.DataFrame
    coefficients: pl.DataFrame
    winner: str | None
    contenders: list[str]
    folds: int
    placebo: dict[str, Any] | None
    drift: dict[str, Any] | None


class SimulateResult(Result):
    """A Monte Carlo study."""

    results: pl.DataFrame
    seed: int
    reps: int
    level: float
    cov: str
    standardize: bool
    known_sigma: bool


@dataclass(frozen=True, repr=False, eq=False)
class _WithTheory(_OfPanel):
    theory: Theory = field(kw_only=True)


class FiniteSampleResult(_WithTheory):
    """The finite-sample distribution of `uze`."""

    coefficients: pl.DataFrame
    q: int
    sigma: str
    bounds: pl.DataFrame
    term: dict[str, Any] | None
    distribution: pl.DataFrame | None

    def joint_density(self, errors: Any, kind: Literal["approx", "exact", "normal"] = "approx") -> Array:
        """The `approx`, `exact` or `normal` density of estimate - truth; a row per point, a column per term."""
        require_choice("kind", kind, ("approx", "exact", "normal"))
        return self.theory.joint_density(np.asarray(errors, dtype=np.float64), kind)


class PredictResult(Result):
    """A saved fit applied to new rows."""

    predictions: pl.DataFrame
    method: str
    level: float


class CheckResult(Result):
    """What is wrong with a panel. Its sizes are None if it could not be built."""

    valid: bool
    layout: str | None
    suggested_options: str | None
    problems: pl.DataFrame
    methods: pl.DataFrame
    n_equations: int | None
    n_periods: int | None
    n_units: int | None
    n_observations: int | None
    n_rows: int | None
    n_dropped: int | None
    dropped: list[dict[str, Any]] | None
    balanced: bool | None

    def _unshown(self) -> list[Notice]:
        return []
