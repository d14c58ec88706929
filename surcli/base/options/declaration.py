"""How an option is declared. The command line, the Python keywords and the saved fit are all built from that.

An option is a field of a `Declared` class. Its annotation says what a user may give and what the program then
reads, and its value is an `Option`, which checks and converts whatever is assigned to it:

    folds: Maybe[int] = Option("Blocks of periods for cross-validation.", within=at_least(2), shown="5")

An option also declares which others it needs or excludes, and `Declared.refuse_conflicts` enforces that:

    lags: Maybe[int] = Option("The number of lags.", needs=[Rule("cov", values=["hac"])])
"""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import FrozenInstanceError, dataclass, field
from functools import cache, cached_property
from pathlib import Path
from types import UnionType
from typing import (
    TYPE_CHECKING,
    Any,
    ClassVar,
    Generic,
    Literal,
    TypeAlias,
    TypeVar,
    Union,
    dataclass_transform,
    get_args,
    get_origin,
)

from surcli.base.errors import UsageError, suggestion
from surcli.base.wording import either, shell_word

Given = TypeVar("Given")
Kept = TypeVar("Kept")
Item = TypeVar("Item")
Group = TypeVar("Group", bound="Declared")

_TYPE_NAMES = {bool: "True or False", int: "a whole number", float: "a number", str: "text", Path: "a path"}
_BY_NAME: dict[str, Option[Any, Any]] = {}


@dataclass(frozen=True)
class Range:
    holds: Callable[[Any], bool]
    words: str
    """The words complete the sentence "It must be ..."."""


def at_least(least: int) -> Range:
    return Range(lambda value: value >= least, f"at least {least}" if least else "zero or more")


class Rule:
    """A rule names the other options that an option needs or excludes. Any one of them matches it."""

    def __init__(
        self, *names: str, values: Sequence[str] = (), when: Sequence[str] = (), reason: str = "", words: str = ""
    ) -> None:
        """
        values: the values with which the other option matches. By default any does but its default.
        when: the values of the declaring option to which the rule applies. By default it applies to all.
        reason: a sentence that ends the message. In it and in `words`, {name} or {name:value} mentions an option.
        words: how the message says what is needed, where a list of the names and values would be poor advice.
        """
        self.names = names
        self.values = values
        self.when = when
        self.reason = reason
        self.words = words

    def first_match(self, group: Declared) -> str | None:
        return next((name for name in self.names if group.is_set(name, self.values)), None)

    def alternatives(self) -> str:
        values: Sequence[str | None] = self.values
        mentions = (mention(name, value) for name in self.names for value in values or [None])
        return _with_mentions(self.words) or " or ".join(mentions)


def _with_mentions(text: str) -> str:
    return re.sub(r"\{(\w+)(?::(.+?))?\}", lambda match: mention(match[1], match[2]), text)


def _members(annotation: Any) -> tuple[Any, ...]:
    return get_args(annotation) if get_origin(annotation) in (Union, UnionType) else (annotation,)


class Option(Generic[Given, Kept]):
    """None always stands for the default, and an option that was not given is absent from the instance's `vars`."""

    def __init__(
        self,
        help: str,
        *,
        default: Any = None,
        shown: str | None = None,
        brief: str | None = None,
        within: Range | None = None,
        convert: Callable[[Any], Any] | None = None,
        needs: Sequence[Rule] = (),
        excludes: Sequence[Rule] = (),
        heading: str | None = None,
        flag: str | None = None,
        metavar: str | None = None,
        commas: bool = False,
        is_formula: bool = False,
        pair: str | None = None,
        is_argument: bool = False,
        in_shell: bool = True,
        in_python: str | None = None,
    ) -> None:
        """
        shown: the default in words, where it is not the value `default`.
        brief: its line in `-h`, if it is one of the few options that most runs need.
        within: the range of the value, or of each item of a list.
        convert: applied once the value has been checked.
        needs: the rules that must all match if this option is set.
        excludes: the rules of which none may match if this option is set.
        heading: where it stands in --help, if not under the heading of its group.
        flag: its spellings, if not --name-with-hyphens. A switch that has two is "--on/--off".
        commas: in the shell a list is one argument with commas, and not a repeated flag.
        is_formula: when typed, its text may call Python.
        is_argument: its values follow the data, without a flag or a keyword.
        pair: how a key and a value of a mapping are written as one item of its list.
        in_python: what a message calls an option that only the shell has.
        """
        self.help = help
        self.default = default
        self.shown = shown
        self.brief = brief
        self.within = within
        self.convert = convert
        self.needs = needs
        self.excludes = excludes
        self.heading = heading
        self.flag = flag or ""
        self.metavar = metavar
        self.commas = commas
        self.is_formula = is_formula
        self.pair = pair
        self.is_argument = is_argument
        self.in_shell = in_shell
        self.in_python = in_python

    def __set_name__(self, owner: type[Declared], name: str) -> None:
        self.name = name
        self.flag = self.flag or "--" + name.replace("_", "-")
        self.heading = self.heading or owner.HEADING
        self.annotation, kept = get_args(owner.__annotations__[name])
        self.is_list = any(get_origin(kind) is tuple for kind in _members(kept))
        if get_origin(kept) is tuple:
            self.default = ()
        _BY_NAME.setdefault(name, self)

    def __get__(self, instance: object, owner: type | None = None) -> Kept:
        # A dataclass asks the class for the default of its field, and None leaves the option not given.
        return None if instance is None else instance.__dict__.get(self.name, self.default)  # type: ignore[return-value]

    def __set__(self, instance: object, value: Given | None) -> None:
        if value is not None:
            instance.__dict__[self.name] = value if value is self.default else self.checked(value)

    @cached_property
    def types(self) -> frozenset[Any]:
        """These are the types of the value, or of each item of a list."""
        return frozenset(
            kind for kind in _members(self.annotation) if get_origin(kind) not in (Literal, Sequence, Mapping)
        )

    @cached_property
    def choices(self) -> tuple[str, ...]:
        literals = (kind for kind in _members(self.annotation) if get_origin(kind) is Literal)
        return tuple(choice for literal in literals for choice in get_args(literal))

    @property
    def is_switch(self) -> bool:
        return self.types == {bool}

    @property
    def description(self) -> str:
        """The description is the help, with the choices and the default."""
        parts = [self.help]
        if self.choices and not self.types:
            parts.append(f"One of {', '.join(self.choices)}.")
        if self.shown or (self.default and not self.is_switch):
            parts.append(f"Default: {self.shown or self.default}.")
        return " ".join(parts)

    def checked(self, value: Any) -> Any:
        if self.pair and isinstance(value, Mapping) and all(isinstance(item, str) for item in value.values()):
            value = [self.pair.format(*item) for item in value.items()]
        if Any in self.types:
            pass
        elif any(get_origin(kind) is Sequence for kind in _members(self.annotation)):
            is_one = isinstance(value, str | bytes | Mapping) or not isinstance(value, Iterable)
            value = tuple(map(self._checked_item, [value] if is_one else value))
        else:
            value = self._checked_item(value)
        return self.convert(value) if self.convert else value

    def _checked_item(self, given: Any) -> Any:
        if isinstance(given, str) and given in self.choices:
            return str(given)
        if not self.types:
            raise UsageError(
                "invalid_option", f"{self.mention()} cannot be '{given}'. {suggestion(str(given), self.choices)}"
            )
        value = _as_one_of(self.types, given)
        if value is None or (self.within and not self.within.holds(value)):
            expected = " or ".join(name for kind, name in _TYPE_NAMES.items() if kind in self.types) or "a function"
            words = self.within.words if self.within else expected
            raise UsageError("invalid_option", f"{self._subject()} must be {words}, not {given!r}.")
        return value

    def conflict_in(self, group: Declared) -> str | None:
        """Return the message for the first of this option's rules that the group breaks, if there is one."""
        for rule in (*self.excludes, *self.needs):
            if not group.is_set(self.name, rule.when):
                continue
            other = rule.first_match(group)
            subject = self.mention(getattr(group, self.name) if rule.when else None)
            reason = _with_mentions(rule.reason)
            if other is None and rule in self.needs:
                return f"{subject} needs {rule.alternatives()}. {reason}".rstrip()
            if other is not None and rule in self.excludes:
                excluded = mention(other, getattr(group, other) if _BY_NAME[other].choices else None)
                if reason:
                    return f"{subject} cannot be combined with {excluded}. {reason}"
                return f"{subject} and {excluded} exclude each other."
        return None

    def _flag_for(self, value: object) -> str:
        """Return the long spelling. That of a switch is the one that gives it this value."""
        on, _, off = self.flag.split()[-1].partition("/")
        return off if off and value is False else on

    def _subject(self) -> str:
        return either(self._flag_for(None), self.in_python or f"`{self.name}`")

    def mention(self, value: object = None) -> str:
        """Return the placeholder by which a message names this option, alone or with a value."""
        if self.is_switch and self.in_python is None:
            value = not self.default if value is None else value
            return either(self._flag_for(value), f"{self.name}={value}")
        if value is None:
            return self._subject()
        text = " ".join(str(value).splitlines())
        is_literal = not isinstance(value, str) or re.fullmatch("[XN]", value)  # the letters stand for a number
        keyword = f"{self.name}={text if is_literal else _python_text(text)}"
        space = "=" if text.startswith("-") else " "
        return either(f"{self._flag_for(None)}{space}{shell_word(text)}", self.in_python or keyword)


def _python_text(text: str) -> str:
    return repr(text) if re.search(r'["\\]', text) else f'"{text}"'


def _as_one_of(types: frozenset[Any], value: Any) -> Any:
    """Convert the value to one of these types where that loses nothing, and otherwise return None."""
    if getattr(value, "ndim", None) == 0:  # a numpy scalar
        value = value.item()
    if isinstance(value, str):
        return value if str in types else None
    if isinstance(value, os.PathLike):
        return Path(value) if Path in types else None
    if not isinstance(value, int | float):
        return value if callable(value) and any(get_origin(kind) is Callable for kind in types) else None
    if bool in types:
        return bool(value) if value in (0, 1) else None
    if isinstance(value, bool):
        return None
    if float in types:
        return value
    return int(value) if int in types and value % 1 == 0 else None


Maybe: TypeAlias = Option[Item, Item | None]
"""This kind of option leaves its default to the code that reads it."""
Defaulted: TypeAlias = Option[Item, Item]
Several: TypeAlias = Option[Item | Sequence[Item], tuple[Item, ...]]
Named: TypeAlias = Option[str | Sequence[str] | Mapping[str, str], tuple[str, ...]]
"""This kind holds texts that begin with a name, which Python and TOML may give as a mapping."""


@dataclass_transform(kw_only_default=True, field_specifiers=(field,))
class Declared:
    """A group of options, which is an immutable dataclass. Groups combine by inheritance."""

    HEADING: ClassVar[str] = ""

    def __init_subclass__(cls) -> None:
        # Generating the methods below for every group would add half to the time of `sur --help`.
        cls.__doc__ = cls.__doc__ or cls.__name__
        dataclass(init=False, repr=False, eq=False, kw_only=True)(cls)

    def __init__(self, **values: Any) -> None:
        if unknown := values.keys() - self.__dataclass_fields__.keys():  # type: ignore[attr-defined]
            raise TypeError(f"{type(self).__name__} has no field '{min(unknown)}'")
        for name, value in values.items():
            object.__setattr__(self, name, value)
        self.__post_init__()

    def __post_init__(self) -> None:
        """A group that is complete when it is built checks itself here."""

    def is_set(self, name: str, values: Sequence[str] = ()) -> bool:
        """Tell whether an option has one of these values or, if none is named, any but its default or an empty one.

        Being given is not enough, since `dataclasses.replace` passes the defaults on as if they were given.
        """
        value = getattr(self, name)
        if values:
            return any(part in values for part in (value if isinstance(value, tuple) else [value]))
        if isinstance(value, str | tuple):
            return bool(value) and value != _BY_NAME[name].default
        return value is not None and value is not _BY_NAME[name].default

    def refuse_conflicts(self, group: type[Declared]) -> None:
        """Refuse the options of that group that lack what they need, or that meet what they exclude.

        Call this once the values are complete. What a user types may yet be completed by a model file, by a saved
        fit, or by what another option implies, as `cluster` implies `cov`.
        """
        for option in _options_with_rules(group):  # type: ignore[arg-type]  # a class is hashable
            if option.name in vars(self) and (message := option.conflict_in(self)):
                raise UsageError("invalid_option", message)

    if not TYPE_CHECKING:  # which would take any attribute for assignable

        def __setattr__(self, name: str, value: Any) -> None:
            raise FrozenInstanceError(name)

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self.values() == other.values()

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in vars(self).items())})"

    def given(self, group: type[Declared]) -> dict[str, Any]:
        """Return the options of that group that were given."""
        options = declared(group)
        return {name: value for name, value in vars(self).items() if name in options}

    def part(self, group: type[Group], **changes: Any) -> Group:
        return group(**self.given(group) | changes)

    def values(self) -> dict[str, Any]:
        """Return every option, with its default where it was not given."""
        return {name: getattr(self, name) for name in declared(type(self))}


def declared(group: type) -> dict[str, Option[Any, Any]]:
    """Return a group's options by name, in the order in which it lists its bases."""
    return {name: item for base in group.__mro__ for name, item in vars(base).items() if isinstance(item, Option)}


@cache
def _options_with_rules(group: type) -> list[Option[Any, Any]]:
    return [option for option in declared(group).values() if option.needs or option.excludes]


def mention(name: str, value: object = None) -> str:
    """Name an option in a message: `--method ols` in the shell, and `method="ols"` in Python."""
    return _BY_NAME[name].mention(value)


def all_options() -> Mapping[str, Option[Any, Any]]:
    return _BY_NAME
