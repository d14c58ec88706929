"""The commands. Each docstring is its help, and each calls the public function of its name."""

from pathlib import Path

import surcli
from surcli.base.options import mention
from surcli.base.options.arguments import (
    CheckArguments,
    CompareArguments,
    EstimateArguments,
    FiniteSampleArguments,
    PredictArguments,
    SelectionArguments,
    SimulateArguments,
    TableArguments,
)
from surcli.base.options.checks import invalid_option, require
from surcli.base.options.output import CompareOutput, EstimateOutput, Output, PlottedOutput, SimulateOutput, TableOutput
from surcli.base.options.simulation import Designs
from surcli.estimation.estimators.registry import method_entry
from surcli.interface.cli import output_files
from surcli.interface.cli.delivery import deliver, frame_format


def estimate(given: EstimateArguments, output: EstimateOutput) -> None:
    """Estimate a system of regressions.

    \b
    Examples:
      sur estimate sample_data/grunfeld.csv --unit firm --time year --y invest
      sur estimate sample_data/munnell.csv --unit state --time year --y log_gsp \\
          --pool slopes --layout columns --stars -o table.tex
      sur estimate sample_data/kmenta.csv "demand: consump ~ price + income" \\
          "supply: consump ~ price + farmPrice + trend"
    """
    require(
        method_entry(given.method).has_weight or not (output.precision or output.edges),
        f"--precision and --edges need a weighting matrix, and --method {given.method} has none.",
    )
    inputs = [given.data, given.sigma, given.omega]
    deliver(lambda progress: surcli.estimate(**vars(given), progress=progress), output, inputs)


def table(given: TableArguments, output: TableOutput) -> None:
    """Put saved fits side by side, as in a paper.

    \b
    Examples:
      sur estimate sample_data/simulated.csv --method ols -o ols.json
      sur estimate sample_data/simulated.csv --pool slopes -o pooled.json
      sur table ols.json pooled.json --stars --label "x1=Price" -o table.tex
    """
    deliver(lambda progress: surcli.table(**vars(given)), output, given.fits)


def cv_lambda(given: SelectionArguments, output: PlottedOutput) -> None:
    """Choose the penalty of the graphical lasso by cross-validation.

    \b
    Examples:
      sur cv-lambda sample_data/simulated.csv
      sur cv-lambda sample_data/simulated.csv --criterion likelihood --lambdas 0.4,0.2,0.1
    """
    deliver(lambda progress: surcli.cv_lambda(**vars(given), progress=progress), output, [given.data])


def compare(given: CompareArguments, output: CompareOutput) -> None:
    """Compare methods, run placebo tests, or check a saved fit for drift.

    \b
    Examples:
      sur compare sample_data/simulated.csv --methods ols,fglasso
      sur estimate sample_data/simulated.csv -o fit.json
      sur compare sample_data/simulated.csv --baseline fit.json --max-shift 1
    """
    inputs = [given.data, given.sigma, given.omega, given.baseline]
    deliver(lambda progress: surcli.compare(**vars(given), progress=progress), output, inputs)


def simulate(given: SimulateArguments, output: SimulateOutput) -> None:
    """Run a Monte Carlo study, or write one simulated panel.

    \b
    Examples:
      sur simulate --design band --n 10,20 --t 50 --reps 10
      sur simulate --preset ridge-short --reps 2 --checkpoint ridge.jsonl
      sur simulate --design band --n 50 --t 100 --panel - | sur estimate -
    """
    if output.panel is not None or output.truth is not None:
        _write_panel(given, output)
        return
    if given.checkpoint:
        output_files.check_targets(filter(None, (Path(given.checkpoint), output.output, output.plot)), [])
    deliver(lambda progress: surcli.simulate(**vars(given), progress=progress), output)


def _write_panel(given: SimulateArguments, output: SimulateOutput) -> None:
    """Write the first replication of the study with this design and seed."""
    from surcli.commands.simulation.designs import draw
    from surcli.commands.simulation.panel_files import panel_frames
    from surcli.commands.simulation.plan import plan_cells
    from surcli.interface.report.render.data_files import frame_bytes

    for_study = [name for name in given.given(SimulateArguments) if name not in (*given.given(Designs), "seed")]
    for_study += [name for name in ("format", "output", "plot") if getattr(output, name) not in (None, "csv")]
    if for_study:
        raise invalid_option(f"{mention(for_study[0])} applies to a study, not to --panel or --truth.")
    paths = {"--panel": output.panel, "--truth": output.truth}
    cells = plan_cells(given)
    require(len(cells) == 1, "--panel writes one data set: give one --design, one --n and one --t.")
    output_files.check_targets(filter(None, paths.values()), [])
    frames = zip(paths.items(), panel_frames(draw(cells[0], given.seed, 0)), strict=True)
    output_files.write_all(
        {path: frame_bytes(frame, frame_format(path, name)) for (name, path), frame in frames if path}
    )


def finite_sample(given: FiniteSampleArguments, output: PlottedOutput) -> None:
    """Give the exact finite-sample distribution for two equations.

    \b
    Example:
      sur finite-sample sample_data/zellner.csv --unit firm --time year \\
          --y invest --term "[Westinghouse]value"
    """
    deliver(lambda progress: surcli.finite_sample(**vars(given)), output, [given.data, given.sigma, given.omega])


def predict(given: PredictArguments, output: Output) -> None:
    """Apply a saved fit to new rows.

    \b
    Examples:
      sur estimate sample_data/simulated.csv -o fit.json
      sur predict fit.json sample_data/simulated.csv --format csv
    """
    deliver(lambda progress: surcli.predict(**vars(given)), output, [given.fit, given.data])


def check(given: CheckArguments, output: Output) -> None:
    """Validate a panel without fitting it.

    Exits with 0 if it is valid, 3 if not, and 5 for a warning under --strict.
    With no options, it describes the file's layout and proposes some.

    \b
    Example:
      sur check sample_data/grunfeld.csv --unit firm --time year --y invest --strict
    """
    deliver(lambda progress: surcli.check(**vars(given)), output, [given.data], told=["note"])
