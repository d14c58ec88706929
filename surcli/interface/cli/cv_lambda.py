import surcli
from surcli.base.options.arguments import SelectionArguments
from surcli.base.options.output import PlottedOutput
from surcli.interface.cli.delivery import deliver


def cv_lambda(given: SelectionArguments, output: PlottedOutput) -> None:
    """Choose the penalty of the graphical lasso by cross-validation.

    \b
    Examples:
      sur cv-lambda sample_data/simulated.csv
      sur cv-lambda sample_data/simulated.csv --criterion likelihood --lambdas 0.4,0.2,0.1
    """
    deliver(lambda progress: surcli.cv_lambda(**vars(given), progress=progress), output, [given.data])
