"""The options that say where results go. Only the command line has them."""

from pathlib import Path
from typing import Literal

from surcli.base.options.declaration import Declared, Defaulted, Maybe, Named, Option, Range, Several

FORMAT_BY_EXTENSION = {
    ".csv": "csv",
    ".json": "json",
    ".parquet": "parquet",
    ".md": "markdown",
    ".tex": "latex",
    ".html": "html",
    ".htm": "html",
    ".txt": "table",
}
FORMATS = tuple(dict.fromkeys(FORMAT_BY_EXTENSION.values()))
_MOST_DIGITS = 15
"""Double precision holds no more digits than this."""


class Everything(Declared):
    HEADING = "Where results go"

    show_all: Defaulted[bool] = Option(
        "Show every equation and every dummy, where a screen or a journal table would leave some out.",
        default=False,
        flag="--all",
    )


class Output(Everything):
    HEADING = Everything.HEADING

    output: Maybe[Path] = Option(
        "Write the result to this file, in the format of its extension: .csv, .json, .parquet, .md, .tex, .html "
        "or .txt.",
        flag="-o --output",
        in_python="--output",
        brief="Write a .json, .csv, .tex, .html or .md file.",
    )
    format: Maybe[str] = Option(f"One of {', '.join(FORMATS)}.", shown="table", metavar="NAME")
    digits: Maybe[int] = Option(
        "The number of decimals in printed tables.",
        shown="by size",
        within=Range(lambda value: 0 <= value <= _MOST_DIGITS, f"from 0 to {_MOST_DIGITS}"),
    )
    quiet: Defaulted[bool] = Option(
        "Hide notes and the progress bar. Warnings still show.", default=False, heading="General"
    )
    strict: Defaulted[bool] = Option("Exit with 5 if there is any warning.", default=False, heading="General")


class Stars(Declared):
    HEADING = "Printed tables"

    stars: Defaulted[bool] = Option(
        "Mark p below 0.1, 0.05 and 0.01.", default=False, brief="Mark significant estimates."
    )


class Layout(Declared):
    HEADING = Stars.HEADING

    layout: Defaulted[Literal["rows", "columns"]] = Option(
        "The layout: columns gives a table for a paper, with a column for each equation.",
        default="rows",
        brief="columns gives a table for a paper.",
    )


class TableTerms(Declared):
    HEADING = Stars.HEADING

    keep: Several[str] = Option(
        "Show only these terms, in this order. A * stands for any text.", metavar="A,B", brief="Show only these terms."
    )
    omit: Several[str] = Option("Leave these terms out of the table. They stay in the model.", metavar="A,B")
    label: Named = Option(
        'Rename a term, an equation or a fit, as in "log_pc=Private capital".',
        metavar="TEXT",
        pair="{}={}",
        brief='Rename a term, as in "x=Price".',
    )
    caption: Maybe[str] = Option("The title of the table. In LaTeX it makes a whole table environment.")


class Plot(Declared):
    HEADING = "Further files"

    plot: Maybe[Path] = Option("Draw the picture: .png, .svg or .pdf.", in_python="plot()")


class Extras(Declared):
    """Each is the name of an `EstimateResult.extra`."""

    HEADING = Plot.HEADING

    residuals: Maybe[Path] = Option("Write fitted values and residuals.", in_python='extra("residuals")')
    vcov: Maybe[Path] = Option("Write the covariance of the coefficients.", in_python='extra("vcov")')
    precision: Maybe[Path] = Option("Write the weighting matrix, as --omega reads it.", in_python='extra("precision")')
    edges: Maybe[Path] = Option("Write the nonzero partial correlations of the equations.", in_python='extra("edges")')


class PanelFiles(Declared):
    HEADING = Plot.HEADING

    panel: Maybe[Path] = Option(
        "Write one data set instead of a study; - for standard output.",
        brief="Write one simulated panel; - for a pipe.",
    )
    truth: Maybe[Path] = Option("Write that data set's true coefficients.")


class PlottedOutput(Output, Plot):
    pass


class CompareOutput(Output, Stars, Plot):
    pass


class TableOutput(Output, Stars):
    pass


class EstimateOutput(Output, Layout, Stars, TableTerms, Extras, Plot):
    pass


class SimulateOutput(PanelFiles, Output, Plot):
    pass
