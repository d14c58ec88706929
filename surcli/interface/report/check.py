"""What `sur check` shows."""

from __future__ import annotations

from surcli.base.errors import count
from surcli.interface.report.fields import Fields
from surcli.interface.report.render.blocks import Block, Text
from surcli.interface.report.shape import shape_text


def _verdict(severities: list[str]) -> str:
    sizes = [count(severities.count(kind), kind) for kind in ("error", "warning") if kind in severities]
    if "error" in severities:
        return f"The panel is NOT valid: {', '.join(sizes)}"
    return f"The panel is valid, with {sizes[0]}" if sizes else "The panel is valid"


def blocks_of(fields: Fields, advice: str) -> list[Block]:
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
