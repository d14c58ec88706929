"""What `sur cv-lambda` shows."""

from __future__ import annotations

from surcli.interface.report.fields import Fields
from surcli.interface.report.render.blocks import Block, Grid, Text, curve, number


def blocks_of(fields: Fields) -> list[Block]:
    path = fields["path"]
    best = fields["lambda"]
    penalties = path["lambda"].to_list()
    folds = f" over {fields['folds']} folds of periods" if fields["folds"] else ""
    rows = [
        [number(penalty, 4), number(score, 7), number(error, 3), f"{edges:,}", "best" if penalty == best else ""]
        for penalty, score, error, edges in path.iter_rows()
    ]
    return [
        Text(f"Best penalty: lambda = {number(best)}", heading=True),
        Text(f"Scored by {fields['criterion']}{folds}; lower is better."),
        curve(
            path["score"].to_list(),
            penalties.index(best),
            f"lambda {number(penalties[0], 3)}",
            number(penalties[-1], 3),
        ),
        Grid(["Lambda", "Score", "Std. err.", "Nonzero pairs", ""], rows),
    ]
