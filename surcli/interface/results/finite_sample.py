"""The result of `sur finite-sample`."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import polars as pl

from surcli.base.errors import note
from surcli.base.linalg import Array
from surcli.base.options import mention
from surcli.base.options.checks import require, require_choice
from surcli.commands.finite_sample import FiniteSample
from surcli.inference.covariance.finite_sample import Theory, paper_bounds
from surcli.interface.report import plots
from surcli.interface.report.fields import Fields
from surcli.interface.report.render.blocks import Block, Grid, Style, Text, fixed, number
from surcli.interface.report.shape import shape_text
from surcli.interface.results.coefficients import labelled
from surcli.interface.results.result import frame
from surcli.interface.results.shape import PanelResult, shape_fields

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_GRID = np.arange(-60, 61) / 10


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class FiniteSampleResult(PanelResult):
    """The finite-sample distribution of `uze`."""

    MAIN = "coefficients"

    q: int
    sigma: str
    bounds: pl.DataFrame
    coefficients: pl.DataFrame
    term: dict[str, Any] | None = None
    distribution: pl.DataFrame | None = None
    _theory: Theory
    _combinations: dict[str, Array]
    """The one that was asked for, or else each coefficient."""

    @property
    def theory(self) -> Theory:
        return self._theory

    def joint_density(self, errors: Any, kind: Literal["approx", "exact", "normal"] = "approx") -> Array:
        """The `approx`, `exact` or `normal` density of estimate - truth; a row per point, a column per term."""
        require_choice("kind", kind, ("approx", "exact", "normal"))
        return self._theory.joint_density(np.asarray(errors, dtype=np.float64), kind)

    def blocks(self, style: Style) -> list[Block]:
        return blocks_of(self)

    def draw(self, figure: Figure) -> None:
        """The distribution that is furthest from the normal."""
        curves = {name: self._theory.distribution(row, _GRID) for name, row in self._combinations.items()}
        name = max(curves, key=lambda name: np.abs(curves[name].cdf_exact - curves[name].cdf_normal).max())
        plots.densities(name, self.q, curves[name], figure)


def finite_sample_result(computed: FiniteSample) -> FiniteSampleResult:
    prepared = computed.prepared
    fit = computed.fit
    theory = computed.theory
    term = computed.term
    known = computed.sigma_is_known
    free = ~fit.basis.fixed
    covariances = theory.covariances()
    errors = {f"std_error_{name}": covariance.std_errors() * free for name, covariance in covariances.items()}
    names = [f"[{equation}]{name}" for equation, name in fit.basis.labels]
    combinations: dict[str, Array] = (
        dict([term])
        if term
        else {name: row for name, row, keep in zip(names, np.eye(len(free)), free, strict=True) if keep}
    )
    if term is not None:
        spread = np.linalg.norm(term[1] @ theory.loadings)
        require(
            bool(spread > 1e-9 * np.abs(term[1]) @ errors["std_error_asymptotic"] and term[1][free].any()),
            f"{mention('term')} '{term[0]}' has no variance, so no distribution.",
        )
    bounds = paper_bounds(theory, np.array(list(combinations.values())))
    asked = distribution = None
    if term is not None:
        row = term[1]
        std_errors = {
            f"std_error_{name}": float(np.sqrt(row @ c.beta_matrix() @ row)) for name, c in covariances.items()
        }
        asked = {"expression": term[0], "estimate": float(row @ fit.beta), **std_errors}
        distribution = pl.DataFrame(asdict(theory.distribution(row, _GRID)))
    notices = [*prepared.notices, *fit.notices]
    if not known:
        message = (
            f"The theory is evaluated at the estimated Sigma. For intervals, estimate with {mention('method', 'uze')} "
            f"{mention('cov', 'finite-sample')}."
        )
        notices.append(note("estimated_sigma", message))
    return FiniteSampleResult(
        **shape_fields(prepared.panel),
        q=theory.q,
        sigma="given" if known else "estimated",
        bounds=frame(map(asdict, bounds), name=str, equation=str, paper_bound=float, actual=float),
        coefficients=labelled(fit.basis, estimate=fit.beta, **errors),
        term=asked,
        distribution=distribution,
        notices=notices,
        _theory=theory,
        _combinations=combinations,
    )


def blocks_of(fields: Fields) -> list[Block]:
    rows = [[equation, term, *map(number, values)] for equation, term, *values in fields["coefficients"].iter_rows()]
    bounds = [
        [f"{name} ({equation})", number(bound, 3), number(actual, 3)]
        for name, equation, bound, actual in fields["bounds"].iter_rows()
    ]
    blocks: list[Block] = [
        Text("Finite-sample standard errors of uze", heading=True),
        shape_text(fields),
        Text(f"q = {fields['q']}, Sigma {fields['sigma']}, normal errors"),
        Grid(
            ["Equation", "Term", "Estimate", "Asymptotic", "1st order", "2nd order", "Exact"],
            rows,
            labels=2,
            grouped=True,
        ),
        Text("Errors of the approximations, beside Kariya and Maekawa's bounds", heading=True),
        Grid(["Approximation (their equation)", "Paper's bound", "Actual"], bounds),
    ]
    if "term" in fields:
        term = fields["term"]
        shown = fields["distribution"].filter(pl.col("z").abs() <= 4).gather_every(5)
        blocks += [
            Text(f"Distribution of {term['expression']}", heading=True),
            Text(
                f"Estimate {number(term['estimate'])}, exact standard error {number(term['std_error_exact'])}. z "
                f"is its error over the asymptotic standard error, {number(term['std_error_asymptotic'])}."
            ),
            Grid(
                ["z", "pdf normal", "corrected", "exact", "cdf normal", "corrected", "exact"],
                [[f"{z:z4.1f}", *(fixed(v, 5) for v in values)] for z, *values in shown.iter_rows()],
            ),
        ]
    return blocks
