"""The result of `sur check`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import polars as pl

from surcli.base.errors import DataError, Notice, count
from surcli.base.wording import for_shell
from surcli.commands.check import Inspection
from surcli.interface.report.fields import Fields
from surcli.interface.report.render.blocks import Block, Style, Text
from surcli.interface.report.shape import shape_text
from surcli.interface.results.result import Result, frame
from surcli.interface.results.shape import shape_fields

_SHAPE = ("n_equations", "n_periods", "n_observations", "n_rows", "n_dropped", "dropped", "balanced")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class CheckResult(Result):
    """What is wrong with a panel. Its sizes are None if it could not be built."""

    MAIN = "problems"

    valid: bool
    n_equations: int | None
    n_periods: int | None
    n_observations: int | None
    n_rows: int | None
    n_dropped: int | None
    dropped: list[dict[str, Any]] | None
    balanced: bool | None
    n_units: int | None = None
    problems: pl.DataFrame
    methods: pl.DataFrame
    layout: str | None
    suggested_options: str | None
    _advice: str

    def blocks(self, style: Style) -> list[Block]:
        return _blocks_of(self, self._advice)

    def _unshown(self) -> list[Notice]:
        return []


def check_result(inspection: Inspection) -> CheckResult:
    errors = [problem.code for problem in inspection.problems if problem.severity == "error"]
    methods = (
        {"method": name, "can_run": reason is None, "reason": reason and for_shell(reason)}
        for name, reason in inspection.obstacles.items()
    )
    problems = (
        {"severity": problem.severity, "code": problem.code, "message": problem.shell_message}
        for problem in inspection.problems
        if problem.severity != "note"
    )
    failure = None
    if errors:
        codes = ", ".join(dict.fromkeys(errors))
        failure = DataError(errors[0], f"The check found {count(len(errors), 'error')}: {codes}.")
    shape: dict[str, Any] = shape_fields(inspection.panel) if inspection.panel else dict.fromkeys(_SHAPE)
    return CheckResult(
        valid=not errors,
        **shape,
        problems=frame(problems, severity=str, code=str, message=str),
        methods=frame(methods, method=str, can_run=bool, reason=str),
        layout=for_shell(inspection.advice.layout) or None,
        suggested_options=for_shell(inspection.advice.options) or None,
        notices=inspection.problems,
        failure=failure,
        _advice=for_shell(str(inspection.advice)),
    )


def _verdict(severities: list[str]) -> str:
    sizes = [count(severities.count(kind), kind) for kind in ("error", "warning") if kind in severities]
    if "error" in severities:
        return f"The panel is NOT valid: {', '.join(sizes)}"
    return f"The panel is valid, with {sizes[0]}" if sizes else "The panel is valid"


def _blocks_of(fields: Fields, advice: str) -> list[Block]:
    problems = fields["problems"]
    blocks: list[Block] = [Text(_verdict(problems["severity"].to_list()), heading=True)]
    if fields["n_equations"] is not None:
        blocks.append(shape_text(fields))
    for severity, code, message in problems.iter_rows():
        without_advice = message.removesuffix(f"\n{advice}")
        blocks += [Text(f"{severity}: {code}", heading=True), Text(without_advice.replace("\n", " "))]
    if advice:
        blocks += [Text("What the file looks like", heading=True), *map(Text, advice.splitlines())]
    if fields["valid"]:
        methods = fields["methods"].rows()
        blocks.append(
            Text(f"Methods that can run: {', '.join(name for name, can, _ in methods if can) or 'none'}", heading=True)
        )
        blocks += [Text(f"Not {name}: {reason}") for name, can, reason in methods if not can]
    return blocks
