import surcli
from surcli.cli.delivery import deliver
from surcli.options.arguments import PredictArguments
from surcli.options.output import Output


def predict(given: PredictArguments, output: Output) -> None:
    """Apply a saved fit to new rows.

    \b
    Examples:
      sur estimate sample_data/simulated.csv -o fit.json
      sur predict fit.json sample_data/simulated.csv --format csv
    """
    deliver(lambda progress: surcli.predict(**vars(given)), output, [given.fit, given.data])
