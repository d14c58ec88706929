import surcli
from surcli.base.options.arguments import PredictArguments
from surcli.base.options.output import Output
from surcli.interface.cli.delivery import deliver


def predict(given: PredictArguments, output: Output) -> None:
    """Apply a saved fit to new rows.

    \b
    Examples:
      sur estimate sample_data/simulated.csv -o fit.json
      sur predict fit.json sample_data/simulated.csv --format csv
    """
    deliver(lambda progress: surcli.predict(**vars(given)), output, [given.fit, given.data])
