import surcli
from surcli.base.options.arguments import FiniteSampleArguments
from surcli.base.options.output import PlottedOutput
from surcli.interface.cli.delivery import deliver


def finite_sample(given: FiniteSampleArguments, output: PlottedOutput) -> None:
    """Give the exact finite-sample distribution for two equations.

    \b
    Example:
      sur finite-sample sample_data/zellner.csv --unit firm --time year \\
          --y invest --term "[Westinghouse]value"
    """
    deliver(lambda progress: surcli.finite_sample(**vars(given)), output, [given.data, given.sigma, given.omega])
