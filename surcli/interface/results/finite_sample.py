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
from surcli.inference.covariance.bounds import paper_bounds
from surcli.inference.covariance.finite_sample import Theory
from surcli.interface.report import plots
from surcli.interface.report.finite_sample import blocks_of
from surcli.interface.report.render.blocks import Block, Style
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


def finite_sample_result(found: FiniteSample) -> FiniteSampleResult:
    prepared = found.prepared
    fit = found.fit
    theory = found.theory
    term = found.term
    known = found.sigma_is_known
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
        own = {f"std_error_{name}": float(np.sqrt(row @ c.beta_matrix() @ row)) for name, c in covariances.items()}
        asked = {"expression": term[0], "estimate": float(row @ fit.beta), **own}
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
