import surcli
from surcli.cli.delivery import deliver
from surcli.options.arguments import FiniteSampleArguments
from surcli.options.output import PlottedOutput


def finite_sample(given: FiniteSampleArguments, output: PlottedOutput) -> None:
    """Give the exact finite-sample distribution for two equations.

    \b
    Example:
      sur finite-sample sample_data/zellner.csv --unit firm --time year \\
          --y invest --term "[Westinghouse]value"
    """
    deliver(lambda progress: surcli.finite_sample(**vars(given)), output, [given.data, given.sigma, given.omega])
