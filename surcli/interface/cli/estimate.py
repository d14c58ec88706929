import surcli
from surcli.base.options.arguments import EstimateArguments
from surcli.base.options.checks import require
from surcli.base.options.output import EstimateOutput
from surcli.estimation.estimators.registry import method_entry
from surcli.interface.cli.delivery import deliver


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
