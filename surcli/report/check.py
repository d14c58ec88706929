"""The result of `sur check`."""

from __future__ import annotations

from dataclasses import asdict
from functools import partial
from typing import Any

from surcli.commands.check import Inspection
from surcli.errors import DataError, count
from surcli.report.layout import Block, Text
from surcli.report.result import frame
from surcli.report.results import CheckResult
from surcli.report.shape import shape_fields, shape_text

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
    return CheckResult(fields, "problems", found.problems, partial(_blocks, fields, str(found.advice)), failure=failure)


def _verdict(severities: list[str]) -> str:
    sizes = [count(severities.count(kind), kind) for kind in ("error", "warning") if kind in severities]
    if "error" in severities:
        return f"The panel is NOT valid: {', '.join(sizes)}"
    return f"The panel is valid, with {sizes[0]}" if sizes else "The panel is valid"


def _blocks(fields: dict[str, Any], advice: str) -> list[Block]:
    problems = fields["problems"]
    blocks: list[Block] = [Text(_verdict(problems["severity"].to_list()), heading=True)]
    if fields["n_equations"] is not None:
        blocks.append(shape_text(fields))
    for severity, code, message in problems.iter_rows():
        own = message.removesuffix(f"\n{advice}")
        blocks += [Text(f"{severity}: {code}", heading=True), Text(own.replace("\n", " "))]
    if advice:
        blocks += [Text("What the file looks like", heading=True), *map(Text, advice.splitlines())]
    if fields["valid"]:
        methods = fields["methods"].rows()
        blocks.append(
            Text(f"Methods that can run: {', '.join(name for name, can, _ in methods if can) or 'none'}", heading=True)
        )
        blocks += [Text(f"Not {name}: {reason}") for name, can, reason in methods if not can]
    return blocks
