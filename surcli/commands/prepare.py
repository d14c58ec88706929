"""From a file to a problem that the estimators can solve."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from surcli.core.basis import Problem, orthonormalize
from surcli.errors import Notice
from surcli.estimators.registry import require_room
from surcli.hypotheses.coefficients import Coefficients
from surcli.hypotheses.linear import parse_restrictions
from surcli.options.reading import ReadOptions
from surcli.panel.panel import Panel, build_panel
from surcli.panel.plan import Plan, make_plan
from surcli.panel.spec import Spec
from surcli.reshape.source import open_source

Revision = Callable[[Plan], Plan]
"""Changes a plan before its columns are loaded, as a refit does to keep what its baseline learned."""


@dataclass(frozen=True)
class Prepared:
    spec: Spec
    panel: Panel
    problem: Problem
    coefficients: Coefficients
    notices: list[Notice]
    reading: ReadOptions = field(default_factory=ReadOptions)


def set_up(panel: Panel, spec: Spec) -> Prepared:
    """Leave out collinear regressors and impose the restrictions. The problem is not yet checked."""
    basis = orthonormalize(panel.system)
    coefficients = Coefficients(panel.system, basis.live)
    restrictions, redundant = parse_restrictions(coefficients, spec.restrict, spec.pool)
    problem = Problem.of(replace(basis, restrictions=restrictions))
    return Prepared(spec, panel, problem, coefficients, [*panel.notices, *basis.notices(), *redundant])


def _read_panel(data: Any, spec: Spec, reading: ReadOptions, method: str, revise: Revision | None) -> Panel:
    source = open_source(data, reading, spec.expected_names(), spec.roles())
    plan = make_plan(source, spec)
    plan = revise(plan) if revise else plan
    table = plan.load(source)
    del source  # frees the file's bytes before the arrays are allocated
    return build_panel(table, plan, spec, reading.date_format, lambda n, t: require_room(method, n, t))


def prepare(data: Any, spec: Spec, reading: ReadOptions, method: str, revise: Revision | None = None) -> Prepared:
    """Read and check the data. A system too large for `method` is refused before it is built."""
    prepared = set_up(_read_panel(data, spec, reading, method, revise), spec)
    if obstacles := prepared.problem.obstacles():
        obstacles[0].warnings = [notice for notice in prepared.notices if notice.severity == "warning"]
        raise obstacles[0]
    return replace(prepared, reading=reading)
