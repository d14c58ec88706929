"""Everything that is wrong with a panel, found in one pass and without fitting it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from surcli.base.errors import DataError, EstimationError, Notice, SurError, UsageError, count
from surcli.base.options import mention
from surcli.base.options.arguments import CheckArguments
from surcli.base.options.reading import ReadOptions
from surcli.commands.prepare import Opened, read
from surcli.data.formats.files import fetch
from surcli.data.reshape.proposals.advice import MODEL_SETTINGS, Advice
from surcli.data.reshape.source import ABOUT_LAYOUT, advise
from surcli.data.tabular.table import Source
from surcli.estimation.core.basis import Problem
from surcli.estimation.estimators import registry
from surcli.inference.diagnostics.fit_checks import collinearity
from surcli.model.formula.design import split_names, variable
from surcli.model.panel.panel import Panel, build_panel
from surcli.model.panel.plan import compares_groups, make_plan, unit_columns, weight_columns
from surcli.model.panel.spec import Spec

_WORTH_A_WARNING = {"unbalanced", "time_gaps"}
"""Routine for a fit, but what a data check is asked to find."""
_UNUSABLE = {"too_few_periods", "perfect_fit"}
"""The errors that --drop-unusable can remove."""


@dataclass
class Inspection:
    panel: Panel | None = None
    problem: Problem | None = None
    problems: list[Notice] = field(default_factory=list)
    obstacles: dict[str, str | None] = field(default_factory=dict)
    """For each method, why it cannot run; None if it can."""
    advice: Advice = field(default_factory=Advice)
    """The file's layout and options that fit it, where those given do not."""


class _UnknownColumnsError(Exception):
    """Holds a notice for each, since a check reports them all at once."""


def _as_notice(error: SurError) -> Notice:
    return Notice(error.code, error.template, "error")


def _compares_groups(source: Source, spec: Spec) -> bool:
    try:
        return compares_groups(source, spec)
    except DataError:  # the unit is unknown, which is reported with the other columns
        return False


def _unknown_columns(source: Source, spec: Spec) -> list[Notice]:
    lookups: list[Callable[[], object]] = [partial(unit_columns, source, spec)]
    if spec.time or not (spec.eq or _compares_groups(source, spec)):
        lookups.append(partial(source.resolve, spec.time or "time", mention("time")))
    if not spec.eq and not spec.formula:
        lookups.append(partial(variable, source, spec.y or "y", "y"))
    if spec.weights:
        lookups.append(partial(weight_columns, source, spec))
    lookups += [partial(variable, source, name, "x") for name in split_names(spec.x, source.find)]
    problems = []
    for lookup in lookups:
        try:
            lookup()
        except DataError as error:
            problems.append(_as_notice(error))
    return problems


def _examine(data: Any, spec: Spec, reading: ReadOptions) -> Inspection:
    inspection = Inspection()
    notices = list[Notice]()

    def build(opened: list[Opened]) -> tuple[Panel, Spec]:
        nonlocal notices
        source, settled, about_layout = opened.pop()
        if unknown := _unknown_columns(source, settled):
            raise _UnknownColumnsError(unknown)
        plan = make_plan(source, settled)
        loaded = plan.load(source)
        loaded.notices.extend(about_layout)
        notices = loaded.notices
        inspection.panel = build_panel(loaded, plan, settled, reading.date_format, lambda n, t: None)
        return inspection.panel, settled

    try:
        prepared = read(data, spec, reading, build)
        problem = inspection.problem = prepared.problem
        obstacles = prepared.problem.obstacles()
        notices = [*prepared.notices, *collinearity(problem.basis), *map(_as_notice, obstacles)]
    except _UnknownColumnsError as error:
        return Inspection(problems=error.args[0])
    except (DataError, EstimationError) as error:
        notices = [*notices, _as_notice(error)]
    notices = [
        replace(n, severity="warning") if n.code in _WORTH_A_WARNING and n.severity == "note" else n for n in notices
    ]
    inspection.problems = sorted(notices, key=lambda notice: ("error", "warning", "note").index(notice.severity))
    return inspection


def _tried(data: Any, spec: Spec, reading: ReadOptions, settings: dict[str, Any]) -> list[Notice]:
    """The errors that remain with these settings in place of the user's."""
    for_spec: dict[str, Any] = {name: v for name, v in settings.items() if hasattr(spec, name)}
    if for_spec.keys() & MODEL_SETTINGS:
        spec = Spec(drop_unusable=spec.drop_unusable)
    reading = replace(reading, **{name: value for name, value in settings.items() if name not in for_spec})
    try:
        problems = _examine(data, replace(spec, **for_spec), reading).problems
    except UsageError as error:
        return [_as_notice(error)]
    return [notice for notice in problems if notice.severity == "error"]


def _repaired(
    data: Any, spec: Spec, reading: ReadOptions, settings: dict[str, Any]
) -> tuple[dict[str, Any], list[Notice]]:
    """The settings, with --drop-unusable where that makes them work, and the errors that remain."""
    errors = _tried(data, spec, reading, settings)
    if errors and all(error.code in _UNUSABLE for error in errors):
        wider = settings | {"drop_unusable": True}
        if not _tried(data, spec, reading, wider):
            return wider, []
    return settings, errors


def _advice(data: Any, spec: Spec, reading: ReadOptions) -> Advice:
    """Only options that were tried and work are proposed. Otherwise the advice says what stands in their way."""
    advice = advise(data, reading, spec.expected_names(), spec.roles())
    if not advice.settings:
        return advice
    settings, errors = _repaired(data, spec, reading, advice.settings)
    if errors:
        fallback = advice.fallback
        is_short = any(error.code == "too_few_periods" for error in errors)
        if is_short and fallback is not None and not _tried(data, spec, reading, fallback.settings):
            return Advice(f"{advice.layout} {fallback.purpose}", fallback.settings)
        first = " ".join(errors[0].template.splitlines())
        remark = f"No options were found that work. With {advice.options} the file has {count(len(errors), 'error')}"
        return Advice(advice.layout, remark=f"{remark}, first: {first}")
    alternative = advice.alternative
    if alternative is not None:
        other, errors = _repaired(data, spec, reading, alternative.settings)
        alternative = None if errors else replace(alternative, settings=other)
    return replace(advice, settings=settings, alternative=alternative)


def check(given: CheckArguments) -> Inspection:
    spec = given.part(Spec)
    reading = given.part(ReadOptions, lenient=True)
    try:
        data = fetch(given.data)
    except DataError as error:
        return Inspection(problems=[_as_notice(error)])
    inspection = _examine(data, spec, reading)
    if (problem := inspection.problem) is not None:
        invalid = any(notice.severity == "error" for notice in inspection.problems)
        inspection.obstacles = {
            name: "The data has errors." if invalid else registry.obstacle(name, problem) for name in registry.METHODS
        }
    explained = [place for place, notice in enumerate(inspection.problems) if notice.code in ABOUT_LAYOUT]
    if explained and str(advice := _advice(data, spec, reading)):
        first = inspection.problems[explained[0]]
        inspection.problems[explained[0]] = replace(first, template=f"{first.template}\n{advice}")
        inspection.advice = advice
    return inspection
