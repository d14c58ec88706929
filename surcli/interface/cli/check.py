import surcli
from surcli.base.options.arguments import CheckArguments
from surcli.base.options.output import Output
from surcli.interface.cli.delivery import deliver


def check(given: CheckArguments, output: Output) -> None:
    """Validate a panel without fitting it.

    Exits with 0 if it is valid, 3 if not, and 5 for a warning under --strict.
    With no options, it describes the file's layout and proposes some.

    \b
    Example:
      sur check sample_data/grunfeld.csv --unit firm --time year --y invest --strict
    """
    deliver(lambda progress: surcli.check(**vars(given)), output, [given.data], told=["note"])
