import surcli
from surcli.base.options.arguments import TableArguments
from surcli.base.options.output import TableOutput
from surcli.interface.cli.delivery import deliver


def table(given: TableArguments, output: TableOutput) -> None:
    """Put saved fits side by side, as in a paper.

    \b
    Examples:
      sur estimate sample_data/simulated.csv --method ols -o ols.json
      sur estimate sample_data/simulated.csv --pool slopes -o pooled.json
      sur table ols.json pooled.json --stars --label "x1=Price" -o table.tex
    """
    deliver(lambda progress: surcli.table(**vars(given)), output, given.fits)
