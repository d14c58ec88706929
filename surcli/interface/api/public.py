"""What makes a function public: the signature and the docstring of its declared arguments."""

from __future__ import annotations

import dataclasses
import inspect
import textwrap
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from surcli.base.errors import suggestion
from surcli.base.options.checks import invalid_option
from surcli.base.options.declaration import declared
from surcli.base.options.model_file import with_model_file
from surcli.base.runtime import refuse_unsafe_fork
from surcli.model.formula.trust import as_typed

Parameters = ParamSpec("Parameters")
Arguments = TypeVar("Arguments")
Returned = TypeVar("Returned")

_POSITIONAL = {
    "data": "A path, a polars or pandas frame, an Arrow table or a dictionary of columns.",
    "fit": "A result of `estimate`, its dictionary, or the path of its JSON.",
    "fits": "A list of fits, or a mapping from titles to fits. Each is a result, its dictionary or a path.",
}


def public(
    arguments: Callable[Parameters, Arguments],
) -> Callable[[Callable[[Arguments], Returned]], Callable[Parameters, Returned]]:
    """Give a function of one `arguments` object the parameters of that dataclass, which editors and mypy see too."""
    group: Any = arguments
    options = declared(group)
    positional = [field.name for field in dataclasses.fields(group) if not field.kw_only]

    def decorate(function: Callable[[Arguments], Returned]) -> Callable[Parameters, Returned]:
        def call(*values: Parameters.args, **keywords: Parameters.kwargs) -> Returned:
            refuse_unsafe_fork()
            if unknown := keywords.keys() - options.keys() - set(positional):
                raise invalid_option(f"There is no setting '{min(unknown)}'. {suggestion(min(unknown), options)}")
            given = signature.bind(*values, **keywords).arguments
            for name in given.keys() & options.keys():
                if options[name].is_formula and given[name] is not None:
                    given[name] = as_typed(options[name].checked(given[name]))
            return function(group(**with_model_file(group, given)))

        signature = _signature(group, positional, inspect.signature(function).return_annotation)
        call.__name__ = call.__qualname__ = function.__name__
        call.__module__ = function.__module__
        call.__doc__ = _docstring(function, group, positional)
        call.__signature__ = signature  # type: ignore[attr-defined]
        call.__annotations__ = {name: parameter.annotation for name, parameter in signature.parameters.items()}
        return call

    return decorate


def _signature(group: type, positional: list[str], returned: Any) -> inspect.Signature:
    kinds = inspect.Parameter
    parameters = [kinds(name, kinds.POSITIONAL_OR_KEYWORD, annotation=Any) for name in positional]
    for name, option in sorted(declared(group).items(), key=lambda item: not item[1].is_argument):
        kind = kinds.POSITIONAL_OR_KEYWORD if option.is_argument else kinds.KEYWORD_ONLY
        default = None if option.is_list else option.default
        parameters.append(kinds(name, kind, default=default, annotation=option.annotation | None))
    return inspect.Signature(parameters, return_annotation=returned)


def _docstring(function: Callable[..., Any], group: type, positional: list[str]) -> str:
    described = {name: _POSITIONAL[name] for name in positional}
    described |= {name: option.description for name, option in declared(group).items()}
    lines = (
        textwrap.fill(f"{name}: {text}", 100, initial_indent=" " * 4, subsequent_indent=" " * 8)
        for name, text in described.items()
    )
    return "\n".join([inspect.getdoc(function) or "", "", "Args:", *lines])
