"""The options that say where results go. Only the command line has them."""

from pathlib import Path
from typing import Literal

from surcli.options.declaration import Declared, Defaulted, Maybe, Option, Range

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
"""All that double precision holds."""


class Output(Declared):
    HEADING = "Where results go"

    output: Maybe[Path] = Option(
        "Write here: .csv, .json, .parquet, .md, .tex, .html or .txt.", flag="-o --output", in_python="--output"
    )
    format: Maybe[str] = Option(f"One of {', '.join(FORMATS)}.", shown="table", metavar="NAME")
    digits: Maybe[int] = Option(
        "The decimals in tables for people.",
        shown="by size",
        within=Range(lambda value: 0 <= value <= _MOST_DIGITS, f"from 0 to {_MOST_DIGITS}"),
    )
    show_all: Defaulted[bool] = Option("Do not shorten long tables on a terminal.", default=False, flag="--all")
    quiet: Defaulted[bool] = Option("No notes or progress. Warnings still show.", default=False, heading="General")
    strict: Defaulted[bool] = Option("Exit with 5 if there is any warning.", default=False, heading="General")


class Stars(Declared):
    HEADING = Output.HEADING

    stars: Defaulted[bool] = Option("Mark p below 0.1, 0.05 and 0.01.", default=False)


class Layout(Declared):
    HEADING = Output.HEADING

    layout: Defaulted[Literal["rows", "columns"]] = Option(
        "A journal's table has a column for each equation.", default="rows"
    )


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

    panel: Maybe[Path] = Option("Write one data set instead of a study; - for standard output.")
    truth: Maybe[Path] = Option("Write that data set's true coefficients.")


class PlottedOutput(Output, Plot):
    pass


class CompareOutput(Output, Stars, Plot):
    pass


class EstimateOutput(Output, Stars, Layout, Extras, Plot):
    pass


class SimulateOutput(PanelFiles, Output, Plot):
    pass
