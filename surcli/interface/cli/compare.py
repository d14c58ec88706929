import surcli
from surcli.base.options.arguments import CompareArguments
from surcli.base.options.output import CompareOutput
from surcli.interface.cli.delivery import deliver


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
