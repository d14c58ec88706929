"""The drift check: refit a saved method on today's data, and measure how far each coefficient moved."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from surcli.base.errors import CheckError, count, listing
from surcli.base.options.declaration import declared
from surcli.base.options.estimation import Options, StandardErrors
from surcli.base.runtime import Runtime
from surcli.commands.saved.fit import SavedFit, changed_settings
from surcli.estimation.core.basis import Problem
from surcli.estimation.estimators.fit import Fit
from surcli.estimation.fitting import pipeline
from surcli.model.panel.plan import Plan
from surcli.model.panel.spec import Spec

DEFAULT_MAX_SHIFT = 2.0
"""Standard errors: about the edge of the baseline's 95% interval."""
_MODEL = ("y", "x", "formula", "eq")


@dataclass(frozen=True)
class Drift:
    fit: Fit
    max_shift: float
    rows: list[dict[str, Any]]
    """One per coefficient of either fit. `status` is ok, moved, added or removed."""

    def failure(self) -> CheckError | None:
        findings = []
        for status, verb in (
            ("moved", f"moved by more than {self.max_shift:g} standard errors"),
            ("added", "appeared"),
            ("removed", "disappeared"),
        ):
            if names := [f"[{row['equation']}]{row['term']}" for row in self.rows if row["status"] == status]:
                findings.append(f"{count(len(names), 'coefficient')} {verb}: {listing(names)}.")
        if not findings:
            return None
        return CheckError(
            "drift",
            "\n".join(["The fit has drifted from the baseline.", *findings, "Check the data, or save a new baseline."]),
        )


def spec_for_refit(saved: Spec, given: dict[str, Any], cov: str | None) -> Spec:
    """The saved specification, except where the user gives another."""
    typed = changed_settings(given, Spec())
    if formulas := typed.pop("formulas", None):
        placed = Spec(formulas=formulas)
        typed |= {"eq": formulas} if saved.eq or placed.eq else {"formula": placed.formula}
    kept: dict[str, Any] = saved.given(Spec) | ({} if cov == "cluster" else {"cluster": None})
    if typed.keys() & {"formula", "eq"} or (typed.keys() & {"y", "x"} and (saved.formula or saved.eq)):
        kept = {
            name: value
            for name, value in kept.items()
            if name not in (*_MODEL, *(["unit"] if "eq" in typed and not saved.eq else []))
        }
    return Spec(**kept | typed)


def keep_baseline(saved: SavedFit, plan: Plan) -> Plan:
    """The plan with the baseline's centres, scales, knots and levels: relearned, they would hide or feign a drift."""
    before = saved.designs()
    return replace(plan, designs={n: d.keeping(before[n]) if n in before else d for n, d in plan.designs.items()})


def measure_drift(
    saved: SavedFit, problem: Problem, typed: Options, max_shift: float | None, runtime: Runtime
) -> Drift:
    """Shifts are in the baseline's standard errors. What the baseline selected (penalty, factors) stays fixed.

    The refit gets the kind of standard error that was `typed` now, which only the table of methods shows.
    """
    limit = DEFAULT_MAX_SHIFT if max_shift is None else max_shift
    of_errors = {name: getattr(typed, name) for name in declared(StandardErrors) if name not in ("serial", "rho")}
    if typed.cov == "finite-sample":
        of_errors = {name: getattr(Options(), name) for name in of_errors} | {"level": typed.level}
    fit = pipeline.fit(problem, replace(_aligned(saved, problem), **of_errors), runtime)
    now = dict(zip(fit.basis.labels, fit.beta.tolist(), strict=True))
    before = {
        (equation.name, term): (estimate, error)
        for equation in saved.equations
        for term, estimate, error in zip(
            equation.terms, equation.estimates.tolist(), equation.std_errors.tolist(), strict=True
        )
    }
    rows = []
    for label in now | before:
        (old, error) = before.get(label, (None, 0.0))
        new = now.get(label)
        if old is None or new is None:
            shift = None
            status = "added" if old is None else "removed"
        else:
            # Rounding is no drift, even at --max-shift 0 or for a coefficient that a restriction fixes.
            same = math.isclose(new, old, rel_tol=1e-9, abs_tol=1e-7 * error or 1e-12)
            shift = (new - old) / error if error else 0.0 if same else None
            status = "ok" if same or (shift is not None and abs(shift) <= limit) else "moved"
        rows.append(
            {"equation": label[0], "term": label[1], "baseline": old, "estimate": new, "shift": shift, "status": status}
        )
    return Drift(fit, limit, rows)


def _aligned(saved: SavedFit, problem: Problem) -> Options:
    """The saved options, with a known matrix put in the order of today's equations."""
    options = saved.options
    names = [equation.name for equation in saved.equations]
    today = problem.system.equations
    if options.sigma is None and options.omega is None:
        return options
    if changed := sorted(set(names) ^ set(today)):
        message = (
            f"The set of equations has changed ({listing(changed)}), so the baseline's known matrix no longer fits."
        )
        raise CheckError("drift", message)
    order = np.ix_(*[[names.index(name) for name in today]] * 2)
    sigma, omega = (None if matrix is None else np.asarray(matrix)[order] for matrix in (options.sigma, options.omega))
    return replace(options, sigma=sigma, omega=omega)
