from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import surcli
from surcli.cli import output_files
from surcli.cli.delivery import deliver, frame_format
from surcli.cli.groups import Group, listed, option, settings
from surcli.cli.options.estimation import Errors, Jobs, Lasso, Tuning
from surcli.cli.options.output import Output, Plot
from surcli.options.checks import flag, require
from surcli.options.estimation import Options


@dataclass
class Design(Group):
    design: Annotated[
        str | None, option("--design", "band, lattice, ar1, dense, factor, independent or collinear.", "A,B")
    ] = None
    preset: Annotated[str | None, option("--preset", "table1, table-b1 to table-b4, ridge or ridge-short.", "NAME")] = (
        None
    )
    n: Annotated[str | None, option("--n", "Numbers of equations.", "A,B", "50; collinear 3")] = None
    t: Annotated[str | None, option("--t", "Numbers of periods.", "A,B", "200; collinear 30")] = None
    regressors: Annotated[int | None, option("--regressors", "Per equation.", "N", "1; collinear 4")] = None
    intercept: Annotated[
        bool | None, option("--intercept/--no-intercept", "Add a constant.", default="only collinear")
    ] = None
    coefficients: Annotated[
        str | None, option("--coefficients", "uniform, ones or ascending.", "NAME", "uniform; collinear ones")
    ] = None
    error_df: Annotated[
        float | None, option("--error-df", "Heavy-tailed errors: multivariate t with these degrees of freedom.", "X")
    ] = None
    x_df: Annotated[float | None, option("--x-df", "Multivariate t regressors.", "X")] = None
    rho_x: Annotated[str | None, option("--rho-x", "Correlations between regressors.", "A,B", "0; collinear 0.9")] = (
        None
    )
    rho_error: Annotated[
        str | None, option("--rho-error", "Correlations between errors, for collinear.", "A,B", "0.35")
    ] = None
    error_ar: Annotated[str | None, option("--error-ar", "Autocorrelations of AR(1) errors.", "A,B", "0")] = None
    x_ar: Annotated[float | None, option("--x-ar", "Autocorrelation of AR(1) regressors.", "X", "0")] = None
    shocks: Annotated[int | None, option("--shocks", "Common shocks of the factor design.", "N", "2")] = None

    def settings(self) -> dict[str, Any]:
        kinds = {"design": str, "n": int, "t": int, "rho_x": float, "rho_error": float, "error_ar": float}
        return super().settings() | {
            name: listed(getattr(self, name), kind, flag(name)) for name, kind in kinds.items()
        }


@dataclass
class Running(Group):
    methods: Annotated[str | None, option("--methods", "Such as ols,adaptive,ridge:sk.", "A,B", "the paper's")] = None
    reps: Annotated[int | None, option("--reps", "Replications per cell.", "N", "100; ridge presets 1000")] = None
    baseline: Annotated[
        str | None, option("--baseline", "The method that win rates are against.", "NAME", "fgls; collinear gls")
    ] = None
    known_sigma: Annotated[
        bool | None,
        option("--known-sigma/--estimated-sigma", "The weight of ridge.", default="known only in collinear"),
    ] = None
    checkpoint: Annotated[
        Path | None, option("--checkpoint", "Keep finished replications here, and resume from them.", "FILE")
    ] = None
    scheduler: Annotated[str | None, option("--scheduler", "Run on this Dask cluster.", "ADDRESS")] = None
    jobs: Jobs = None

    def settings(self) -> dict[str, Any]:
        return super().settings() | {"methods": listed(self.methods, str, "--methods")}


def simulate(
    design: Design,
    running: Running,
    *,
    panel: Annotated[
        Path | None, option("--panel", "Write one data set instead of a study; - for standard output.", "FILE")
    ] = None,
    truth: Annotated[Path | None, option("--truth", "Write that data set's true coefficients.", "FILE")] = None,
    tuning: Tuning,
    lasso: Lasso,
    errors: Errors,
    output: Output,
    plot: Plot = None,
) -> None:
    """Run a Monte Carlo study, or write one simulated panel.

    \b
    Examples:
      sur simulate --design band --n 10,20 --t 50 --reps 10
      sur simulate --preset ridge-short --reps 2 --checkpoint ridge.jsonl
      sur simulate --design band --n 50 --t 100 --panel - | sur estimate -
    """
    given = settings(running, tuning, lasso, errors)
    if panel is None and truth is None:
        if running.checkpoint:
            output_files.check_targets(filter(None, (running.checkpoint, output.output, plot)), [])
        deliver(lambda progress: surcli.simulate(progress=progress, **settings(design), **given), output, plot=plot)
        return
    given |= {
        "format": None if output.format == "csv" else output.format,
        "output": output.output,
        "plot": plot,
        "seed": None,
    }
    for name, value in given.items():
        unset = value is None or value == () or (name == "small" and not value)
        require(unset, f"{flag(name)} applies to a study, not to --panel or --truth.")
    _write_panel(
        design,
        Options().seed if lasso.seed is None else Options(seed=lasso.seed).seed,
        {"--panel": panel, "--truth": truth},
    )


def _write_panel(design: Design, seed: int, paths: dict[str, Path | None]) -> None:
    """The first replication of the study with this design and seed."""
    from surcli.report.render.data_files import frame_bytes
    from surcli.simulation.designs import draw
    from surcli.simulation.panel_files import panel_frames
    from surcli.simulation.plan import Request, plan_cells

    cells = plan_cells(Request(**design.settings()))
    require(len(cells) == 1, "--panel writes one data set: give one --design, one --n and one --t.")
    output_files.check_targets(filter(None, paths.values()), [])
    frames = zip(paths.items(), panel_frames(draw(cells[0], seed, 0)), strict=True)
    output_files.write_all(
        {path: frame_bytes(frame, frame_format(path, name)) for (name, path), frame in frames if path}
    )
