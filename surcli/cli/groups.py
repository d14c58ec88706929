"""Options come in groups, which are dataclasses. `command` spreads them into a signature for typer."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar

import typer
from typer.core import TyperCommand

from surcli.cli import help, repeated_options
from surcli.errors import UsageError

Item = TypeVar("Item")


def option(flag: str, text: str, metavar: str | None = None, default: str | None = None) -> Any:
    """`flag` may start with a short spelling, as in "-o --output"."""

    def completions(incomplete: str) -> list[str]:
        return [choice for choice in help.choices(flag) if choice.startswith(incomplete)]

    text += f" Default: {default}." if default else ""
    complete = completions if metavar in ("NAME", "RULE") or flag == "--methods" else None
    return typer.Option(*flag.split(), help=text, metavar=metavar, show_default=False, autocompletion=complete)


def listed(text: str | None, kind: Callable[[str], Item], flag: str) -> tuple[Item, ...]:
    try:
        return () if text is None else tuple(kind(item.strip()) for item in text.split(","))
    except ValueError:
        raise UsageError("invalid_option", f"{flag} takes numbers separated by commas, not '{text}'.") from None


class Group:
    """Options that go to the Python API as keyword settings."""

    def settings(self) -> dict[str, Any]:
        return dict(vars(self))


def settings(*groups: Group) -> dict[str, Any]:
    return {name: value for group in groups for name, value in group.settings().items()}


class Command(TyperCommand):
    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        repeated_options.find(args, self.params)
        return super().parse_args(ctx, args)

    def format_options(self, ctx: Any, formatter: Any) -> None:
        help.write_options(self.get_params(ctx), getattr(self.callback, "headings", {}), ctx, formatter)


def command(function: Callable[..., None]) -> Callable[..., None]:
    """Replace each parameter that is a dataclass by that dataclass's fields."""
    parameters, groups = list[inspect.Parameter](), {}
    for parameter in inspect.signature(function).parameters.values():
        if isinstance(parameter.annotation, type) and dataclasses.is_dataclass(parameter.annotation):
            groups[parameter.name] = parameter.annotation
            parameters += inspect.signature(parameter.annotation).parameters.values()
        else:
            parameters.append(parameter)

    @functools.wraps(function)
    def spread(**values: Any) -> None:
        built = {
            name: kind(**{f.name: values.pop(f.name) for f in dataclasses.fields(kind)})
            for name, kind in groups.items()
        }
        function(**built, **values)

    spread.__signature__ = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in parameters])  # type: ignore[attr-defined]
    spread.headings = {  # type: ignore[attr-defined]
        field.name: help.heading(field.name, kind) for kind in groups.values() for field in dataclasses.fields(kind)
    }
    spread.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return spread
