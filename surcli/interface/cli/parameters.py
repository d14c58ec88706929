"""Turn declared options into the parameters of a typer command, and typed text back into their values."""

import dataclasses
import functools
import glob
import inspect
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from surcli.base.errors import count, listing
from surcli.base.options.checks import invalid_option, require
from surcli.base.options.declaration import Option, declared
from surcli.base.options.model_file import FromFile, with_model_file
from surcli.interface.cli import habits, help, repeated_options

IS_WINDOWS = os.name == "nt"
_DATA = "A CSV, Parquet, Arrow, Excel, Stata, SPSS or SAS file, a Parquet folder, or - for standard input."
_SAVED = "Written by `sur estimate --output FIT.json`."
_ARGUMENTS = {
    "data": Annotated[str, typer.Argument(metavar="DATA", help=_DATA)],
    "fit": Annotated[str, typer.Argument(metavar="FIT.json", help=_SAVED)],
    "fits": Annotated[list[str], typer.Argument(metavar="FIT.json", help=_SAVED)],
}
_METAVARS = {int: "N", float: "X", Path: "FILE"}
_FILE_METAVARS = ("FILE", "FIT.json")


def _matching_files(typed: str) -> list[str]:
    """A file that has the very name comes first, since brackets are allowed in one."""
    name = os.path.expandvars(os.path.expanduser(typed))
    return [name] if name == "-" or os.path.exists(name) else sorted(glob.glob(name, recursive=True)) or [name]


def expanded(typed: Any) -> Any:
    """Expand ~, %NAME% and patterns in a file's name, which the shells of Windows leave to the program.

    typer would do it to every argument, and so also to `--keep "log*"` and to formulas. A `Path` is a file to write,
    which is never a pattern.
    """
    if not IS_WINDOWS or typed is None:
        return typed
    if isinstance(typed, Path):
        return Path(os.path.expandvars(os.path.expanduser(typed)))
    if not isinstance(typed, str):
        return [name for pattern in typed for name in _matching_files(pattern)]
    names = _matching_files(typed)
    require(len(names) == 1, f"'{typed}' matches {count(len(names), 'file')}: {listing(names)}. Name one of them.")
    return names[0]


class Command(TyperCommand):
    @property
    def _options(self) -> dict[str, Option[Any, Any]]:
        return getattr(self.callback, "options", {})

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        ctx.meta["is_brief"] = "-h" in args and "--help" not in args
        if hint := habits.hint(args, self.params):
            ctx.fail(hint)
        repeated_options.find(args, self.params)
        return super().parse_args(ctx, args)

    def get_help(self, ctx: Any) -> str:
        if ctx.meta.get("is_brief"):
            return help.brief_help(self.get_usage(ctx), self.help or "", self.params, self._options)
        return super().get_help(ctx)

    def format_options(self, ctx: Any, formatter: Any) -> None:
        help.write_options(self.get_params(ctx), self._options, ctx, formatter)


def _repeats(option: Option[Any, Any]) -> bool:
    return option.is_list and not option.commas


def _shell_type(option: Option[Any, Any]) -> Any:
    if _repeats(option):
        return list[str]
    if Path in option.types:
        return Path
    if option.commas or option.choices or option.types not in ({bool}, {int}, {float}):
        return str
    return next(iter(option.types))


def metavar_of(option: Option[Any, Any]) -> str | None:
    if option.metavar or option.is_switch:
        return option.metavar
    if option.commas:
        return "A,B"
    named = (metavar for kind, metavar in _METAVARS.items() if kind in option.types)
    return next(named, "NAME" if option.choices else "TEXT")


def _parameter(option: Option[Any, Any]) -> inspect.Parameter:
    if option.is_argument:
        argument = Annotated[
            list[str] | None, typer.Argument(metavar=option.metavar, help=option.help, show_default=False)
        ]
        return inspect.Parameter(option.name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=argument)

    def completions(incomplete: str) -> list[str]:
        return [choice for choice in help.choices(option) if choice.startswith(incomplete)]

    text = option.description + (" May be repeated." if _repeats(option) else "")
    declaration = typer.Option(
        *option.flag.split(),
        help=text,
        metavar=metavar_of(option),
        show_default=False,
        autocompletion=completions if _shell_type(option) is str else None,
    )
    annotation = Annotated[_shell_type(option) | None, declaration]  # type: ignore[valid-type]
    return inspect.Parameter(option.name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)


def _number_or_word(option: Option[Any, Any], text: str) -> Any:
    """A word is left for the declaration to check."""
    for kind in option.types & {int, float}:
        with suppress(ValueError):
            return kind(text)
    return text


def _value(option: Option[Any, Any], typed: Any) -> Any:
    """Return the value that Python would give for the option, or None if it was not given."""
    if typed is None or typed == []:
        return None
    if option.commas:
        items = [_number_or_word(option, item.strip()) for item in typed.split(",")]
        if option.types & {int, float} and any(isinstance(item, str) for item in items):
            raise invalid_option(f"{option.mention()} takes numbers separated by commas, not '{typed}'.")
        return items
    return _number_or_word(option, typed) if option.choices else typed


def command(function: Callable[..., None]) -> Callable[..., None]:
    """Each parameter of `function` is a group of declared options. The command has one for each option instead."""
    groups = {name: parameter.annotation for name, parameter in inspect.signature(function).parameters.items()}
    positional = {
        group: [field.name for field in dataclasses.fields(group) if not field.kw_only] for group in groups.values()
    }
    options = {group: [option for option in declared(group).values() if option.in_shell] for group in groups.values()}

    def build_group(group: type, typed: dict[str, Any], file: Any) -> Any:
        """The public function adds the file to the arguments itself, since it takes all that it is given as typed."""
        values = {option.name: _value(option, typed[option.name]) for option in options[group]}
        values = values if issubclass(group, FromFile) else with_model_file(group, values, file)
        return group(**{name: typed[name] for name in positional[group]}, **values)

    @functools.wraps(function)
    def spread(**typed: Any) -> None:
        typed |= {name: expanded(typed[name]) for name in files}
        if file := FromFile(model=typed.get("model")).model:  # read once, since it may be a pipe
            typed["model"] = file
        function(**{name: build_group(group, typed, file) for name, group in groups.items()})

    parameters = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, annotation=_ARGUMENTS[name])
        for names in positional.values()
        for name in names
    ]
    every_option = list(dict.fromkeys(option for of_group in options.values() for option in of_group))
    files = [parameter.name for parameter in parameters]
    files += [option.name for option in every_option if metavar_of(option) in _FILE_METAVARS]
    parameters += map(_parameter, every_option)
    spread.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    spread.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    spread.options = {option.name: option for option in every_option}  # type: ignore[attr-defined]
    return spread
