"""From what a user asks of `sur simulate` to a study: its cells, methods and options."""

from __future__ import annotations

import itertools
import json
import math
from dataclasses import asdict, dataclass, replace
from typing import Any

from surcli.base.options import mention
from surcli.base.options.checks import require, require_choice
from surcli.base.options.declaration import declared
from surcli.base.options.estimation import RIDGE_RULES, Options
from surcli.base.options.simulation import Designs, Request
from surcli.base.version import __version__
from surcli.commands.simulation.designs import Cell
from surcli.estimation.estimators.registry import check_shared_options, method_entry

_LASSO_METHODS = ("ols", "gls", "fgls", "fglasso")
_RIDGE_METHODS = ("gls", *(f"ridge:{rule}" for rule in RIDGE_RULES))
_PAPER_DESIGNS = ("band", "lattice", "ar1", "dense")


@dataclass(frozen=True)
class Study:
    cells: tuple[Cell, ...]
    methods: tuple[str, ...]
    reps: int
    options: Options
    known_sigma: bool
    """This says whether ridge is weighted by the true Sigma."""
    baseline: str

    def fingerprint(self) -> str:
        """Return as text all that the replications depend on."""
        cells = [cell.key for cell in self.cells]
        return json.dumps([__version__, cells, self.methods, self.reps, asdict(self.options), self.known_sigma])


def _paper_cell(design: str, n: float, t: int) -> Cell:
    """The lattice takes the nearest square."""
    return Cell(design, round(math.sqrt(n)) ** 2 if design == "lattice" else round(n), t)


def _collinear_cell(n: int, t: int, rho_error: float, rho_x: float, x_df: float | None, coefficients: str) -> Cell:
    return Cell(
        "collinear",
        n,
        t,
        regressors=4,
        intercept=True,
        rho_x=rho_x,
        rho_error=rho_error,
        x_df=x_df,
        coefficients=coefficients,
    )


def _preset_cells(name: str) -> list[Cell]:
    if name == "table1":
        return [_paper_cell(design, n, 200) for design in _PAPER_DESIGNS for n in (50, 100, 200, 300, 400)]
    if name.startswith("table-b"):
        design = _PAPER_DESIGNS[int(name[-1]) - 1]
        return [_paper_cell(design, ratio * t, t) for ratio in (0.1, 0.5, 1, 1.5, 2) for t in (50, 100, 200)]
    if name == "ridge-short":
        return [_collinear_cell(3, 30, 0.35, rho, None, "ones") for rho in (0.75, 0.97, 0.99)]
    every = (0.75, 0.9, 0.97, 0.99)
    some = (0.75, 0.97)
    tables = [
        (None, "ones", every),
        (2.0, "ones", every),
        (6.0, "ones", some),
        (None, "ascending", some),
        (2.0, "ascending", some),
    ]
    return [
        _collinear_cell(n, t, rho_error, rho_x, x_df, coefficients)
        for x_df, coefficients, rhos in tables
        for n, rho_error, t, rho_x in itertools.product((3, 10), (0.35, 0.75), (30, 100), rhos)
    ]


def _design_cells(design: str, asked: Designs) -> list[Cell]:
    collinear = design == "collinear"

    def or_default(value: Any, default: Any) -> Any:
        return default if value is None else value

    return [
        Cell(
            design,
            n,
            t,
            regressors=or_default(asked.regressors, 4 if collinear else 1),
            intercept=or_default(asked.intercept, collinear),
            error_df=asked.error_df and float(asked.error_df),
            factors=or_default(asked.shocks, 2) if design == "factor" else None,
            rho_x=rho_x,
            rho_error=rho_error,
            x_df=asked.x_df and float(asked.x_df),
            coefficients=asked.coefficients or ("ones" if collinear else "uniform"),
            error_ar=error_ar and float(error_ar),
            x_ar=asked.x_ar and float(asked.x_ar),
        )
        for n, t, rho_error, rho_x, error_ar in itertools.product(
            asked.n or (3 if collinear else 49 if design == "lattice" else 50,),
            asked.t or (30 if collinear else 200,),
            (asked.rho_error or (0.35,)) if collinear else (None,),
            asked.rho_x or (0.9 if collinear else None,),
            asked.error_ar or (None,),
        )
    ]


def plan_cells(asked: Designs) -> tuple[Cell, ...]:
    options = declared(Designs)
    if asked.preset is None:
        designs, presets = (", ".join(options[name].choices) for name in ("design", "preset"))
        require(bool(asked.design), f"Name a {mention('design')} ({designs}) or a {mention('preset')} ({presets}).")
        asked.refuse_conflicts(Designs)
        return tuple(dict.fromkeys(cell for design in asked.design for cell in _design_cells(design, asked)))
    for name, value in asked.given(Designs).items():
        require(
            name in ("preset", "design", "n", "t") or value == (),
            f"{options[name].mention(value if isinstance(value, bool) else None)} would change the preset. Use "
            f"{mention('design')} instead of {mention('preset')}.",
        )
    filters = [(name, wanted) for name in ("design", "n", "t") if (wanted := getattr(asked, name))]
    cells = tuple(
        cell for cell in _preset_cells(asked.preset) if all(getattr(cell, name) in wanted for name, wanted in filters)
    )
    require(
        bool(cells),
        f"No cell of the preset {asked.preset} has that {mention('design')}, {mention('n')} and {mention('t')}.",
    )
    return cells


def plan_study(asked: Request, settings: dict[str, Any]) -> Study:
    """The presets and the collinear design follow their papers: literal formulas, and ridge with the true Sigma."""
    cells = plan_cells(asked)
    options = Options(**settings)
    ridge_paper = all(cell.design == "collinear" for cell in cells)
    methods = tuple(asked.methods) or (_RIDGE_METHODS if ridge_paper else _LASSO_METHODS)
    require(
        options.cov != "cluster", f"Simulated panels have no clusters, so {mention('cov', 'cluster')} does not apply."
    )
    check_shared_options(methods, options)
    optional = any(entry.takes_matrix and not entry.needs_matrix for entry in map(method_entry, methods))
    require(
        asked.known_sigma is None or optional,
        f"{mention('known_sigma', True)} and {mention('known_sigma', False)} apply to ridge methods only.",
    )
    if "standardize" not in settings and (ridge_paper or asked.preset):
        options = replace(options, standardize=False)
    reps = asked.reps if asked.reps is not None else 1000 if ridge_paper and asked.preset else 100
    usual = "gls" if ridge_paper else "fgls"
    baseline = asked.baseline or (usual if usual in methods else methods[0])
    require_choice(mention("baseline"), baseline, methods)
    return Study(
        cells, methods, reps, options, ridge_paper if asked.known_sigma is None else asked.known_sigma, baseline
    )
