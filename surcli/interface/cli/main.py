"""The `sur` program: its commands and its one error handler."""

import atexit
import functools
import gc
import os
import sys
import traceback
from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Any

import typer

from surcli.base.errors import EstimationError, SurError
from surcli.base.version import __version__
from surcli.interface.cli import commands, console, output_files, repeated_options, signals
from surcli.interface.cli.delivery import require_no_warnings
from surcli.interface.cli.parameters import Command, command

app = typer.Typer(
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"sur {__version__}")
        raise typer.Exit


@app.callback()
def _sur(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Seemingly unrelated regressions from CSV and Parquet panels, also with more equations than periods.

    \b
    Example:
      sur estimate sample_data/grunfeld.csv --unit firm --time year --y invest
    """


def _with_error_handler(function: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(function)
    def run(**values: Any) -> None:
        try:
            function(**values)
            untold = repeated_options.take()  # by a command that delivers no result, as `simulate --panel`
            for warning in untold:
                console.say("warning", warning.shell_message)
            if values.get("strict"):
                require_no_warnings(untold)
        except SurError as error:
            for warning in [*repeated_options.take(), *error.warnings]:
                console.say("warning", warning.shell_message)
            console.say("error", error.shell_message)
            raise typer.Exit(error.exit_code) from None
        except MemoryError:
            console.say(
                "error", "Out of memory.\nCheck that --unit and --time are not swapped, or fit a smaller system."
            )
            raise typer.Exit(EstimationError.exit_code) from None
        except Exception as error:
            if os.environ.get("SUR_TRACEBACK"):
                traceback.print_exc()
            console.say(
                "error", f"This is a bug in sur: {type(error).__name__}: {error}\nSet SUR_TRACEBACK=1 to see where."
            )
            raise typer.Exit(SurError.exit_code) from None

    return run


for _function in (
    commands.estimate,
    commands.table,
    commands.cv_lambda,
    commands.compare,
    commands.simulate,
    commands.finite_sample,
    commands.predict,
    commands.check,
):
    app.command(_function.__name__.replace("_", "-"), cls=Command)(_with_error_handler(command(_function)))


def _keep_needed_commands(arguments: list[str]) -> None:
    """typer builds a validator for each option of each command it is given, which takes longer than --help should."""
    if invoked := [entry for entry in app.registered_commands if [entry.name] == arguments[:1]]:
        app.registered_commands = invoked
    elif arguments in (["--help"], ["-h"], ["--version"]):
        for entry in app.registered_commands:
            entry.help = entry.callback.__doc__
            entry.callback = lambda: None


def _leave_at_once(exit_codes: list[int]) -> None:
    """Exit in the last handler, since taking the libraries' modules apart would add a tenth to a small fit."""
    if exit_codes:
        with suppress(OSError, ValueError, AttributeError):  # a stream that fails is left to Python to report
            sys.stdout.flush()
            sys.stderr.flush()
            os._exit(exit_codes[0])


def main() -> None:
    gc.set_threshold(200_000)  # imports make many objects and no garbage
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")  # idle BLAS threads would spin on cores that folds need
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "1")  # for typer, it would search every installed package
    signals.cleanups += [output_files.abandon, console.restore]
    signals.stop_promptly()
    _keep_needed_commands(sys.argv[1:])
    atexit.register(_leave_at_once, exit_codes := list[int]())
    try:
        app(prog_name="sur", windows_expand_args=False)
    except SystemExit as stop:
        exit_codes += [stop.code] if isinstance(stop.code, int) else []
        raise
    finally:
        gc.freeze()  # spares the collections at exit
