"""The result of `sur check`."""

from __future__ import annotations

from dataclasses import asdict
from functools import partial

from surcli.commands.check import Inspection
from surcli.errors import DataError, count
from surcli.report.check import blocks_of
from surcli.results.kinds import CheckResult
from surcli.results.result import frame
from surcli.results.shape import shape_fields

_SHAPE = ("n_equations", "n_periods", "n_observations", "n_rows", "n_dropped", "dropped", "balanced")


def check_result(found: Inspection) -> CheckResult:
    errors = [problem.code for problem in found.problems if problem.severity == "error"]
    methods = (
        {"method": name, "can_run": reason is None, "reason": reason} for name, reason in found.obstacles.items()
    )
    fields = {
        "valid": not errors,
        **(shape_fields(found.panel) if found.panel else dict.fromkeys(_SHAPE)),
        "problems": frame(
            (asdict(p) for p in found.problems if p.severity != "note"), severity=str, code=str, message=str
        ),
        "methods": frame(methods, method=str, can_run=bool, reason=str),
        "layout": found.advice.layout or None,
        "suggested_options": found.advice.options or None,
    }
    failure = (
        DataError(errors[0], f"The check found {count(len(errors), 'error')}: {', '.join(dict.fromkeys(errors))}.")
        if errors
        else None
    )
    return CheckResult(
        fields, "problems", found.problems, partial(blocks_of, fields, str(found.advice)), failure=failure
    )
