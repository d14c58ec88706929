"""The result of `sur check`."""

from __future__ import annotations

from functools import partial

from surcli.commands.check import Inspection
from surcli.errors import DataError, count
from surcli.report.check import blocks_of
from surcli.results.kinds import CheckResult
from surcli.results.result import frame
from surcli.results.shape import shape_fields
from surcli.wording import for_shell

_SHAPE = ("n_equations", "n_periods", "n_observations", "n_rows", "n_dropped", "dropped", "balanced")


def check_result(found: Inspection) -> CheckResult:
    errors = [problem.code for problem in found.problems if problem.severity == "error"]
    methods = (
        {"method": name, "can_run": reason is None, "reason": reason and for_shell(reason)}
        for name, reason in found.obstacles.items()
    )
    problems = (
        {"severity": problem.severity, "code": problem.code, "message": problem.shell_message}
        for problem in found.problems
        if problem.severity != "note"
    )
    fields = {
        "valid": not errors,
        **(shape_fields(found.panel) if found.panel else dict.fromkeys(_SHAPE)),
        "problems": frame(problems, severity=str, code=str, message=str),
        "methods": frame(methods, method=str, can_run=bool, reason=str),
        "layout": for_shell(found.advice.layout) or None,
        "suggested_options": for_shell(found.advice.options) or None,
    }
    failure = (
        DataError(errors[0], f"The check found {count(len(errors), 'error')}: {', '.join(dict.fromkeys(errors))}.")
        if errors
        else None
    )
    return CheckResult(
        fields, "problems", found.problems, partial(blocks_of, fields, for_shell(str(found.advice))), failure=failure
    )
