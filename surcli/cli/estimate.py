from pathlib import Path
from typing import Annotated, Any

import surcli
from surcli.cli.delivery import deliver
from surcli.cli.groups import option, settings
from surcli.cli.options.estimation import Cluster, Errors, Jobs, Known, Lasso, Tuning
from surcli.cli.options.model import Model
from surcli.cli.options.output import JournalOutput, Plot
from surcli.cli.options.reading import Data, Reading
from surcli.estimators.registry import METHODS, declared
from surcli.options.checks import require


def estimate(
    data: Data,
    model: Model,
    *,
    method: Annotated[str, option("--method", f"auto, {', '.join(METHODS)}.", "NAME", "auto")] = "auto",
    known: Known,
    tuning: Tuning,
    lasso: Lasso,
    jobs: Jobs = None,
    errors: Errors,
    cluster: Cluster = None,
    test: Annotated[
        list[str] | None,
        option(
            "--test",
            'A Wald test: "[a]x = [b]x", or "[a]" for all its slopes. Commas join a joint one. May repeat.',
            "TEXT",
        ),
    ] = None,
    test_equal: Annotated[
        list[str] | None, option("--test-equal", "Test that these terms are the same in all equations.", "A,B")
    ] = None,
    combine: Annotated[
        list[str] | None,
        option("--combine", 'A function of coefficients, with its interval: "name: [m]x * [y]m". May repeat.', "TEXT"),
    ] = None,
    reading: Reading,
    output: JournalOutput,
    residuals: Annotated[Path | None, option("--residuals", "Write fitted values and residuals.", "FILE")] = None,
    vcov: Annotated[Path | None, option("--vcov", "Write the covariance of the coefficients.", "FILE")] = None,
    precision: Annotated[
        Path | None, option("--precision", "Write the weight matrix, as --omega reads it.", "FILE")
    ] = None,
    edges: Annotated[Path | None, option("--edges", "Write the linked pairs of equations.", "FILE")] = None,
    plot: Plot = None,
) -> None:
    """Fit a system; print coefficients, fit and diagnostics.

    \b
    Examples:
      sur estimate sample_data/munnell.csv --unit state --time year --y log_gsp
      sur estimate sample_data/grunfeld.csv --unit firm --time year --y invest \\
          --layout columns --stars -o table.tex
      sur estimate sample_data/kmenta.csv --eq "demand: consump ~ price + income" \\
          --eq "supply: consump ~ price + farmPrice + trend"
    """
    require(
        declared(method).has_weight or not (precision or edges),
        f"--precision and --edges need a weight, and --method {method} has none.",
    )
    given: dict[str, Any] = settings(model, known, tuning, lasso, errors, reading) | {
        "method": method,
        "cluster": cluster,
        "jobs": jobs,
    }
    deliver(
        lambda progress: surcli.estimate(
            data, test=test or (), test_equal=test_equal or (), combine=combine or (), progress=progress, **given
        ),
        output,
        [data, known.sigma, known.omega],
        plot,
        {"residuals": residuals, "vcov": vcov, "precision": precision, "edges": edges},
    )
