"""Options from a TOML file. Its text is data: a formula in it may call no more than a saved fit's."""

import os
import re
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from surcli.base.errors import UsageError, suggestion
from surcli.base.options.checks import invalid_option, require
from surcli.base.options.declaration import Declared, Maybe, Option, all_options, declared
from surcli.base.options.reading import opened

_MODEL_OPTIONS = {"y", "x", "formula", "eq", "formulas"}
_OUTPUT_FILES = {"output", "plot", "residuals", "vcov", "precision", "edges", "panel", "truth", "checkpoint"}
_NOT_IN_A_FILE = {"model", "progress", "first_step", "one_process", "bias_correction", "scheduler"}


@dataclass(frozen=True)
class ModelFile:
    path: str
    values: dict[str, Any]
    """The values are keyed by the options' names."""


def _option_name(key: str, path: str) -> str:
    """A key is the option's name in Python, or its flag without the dashes."""
    options = {name: option for name, option in all_options().items() if name not in _NOT_IN_A_FILE}
    flags = {re.split("[ /]", option.flag)[0].removeprefix("--"): name for name, option in options.items()}
    name = key if key in options else flags.get(key)
    require(key != "data", f"'{path}' cannot name the data. Give the data file beside it.")
    if name is None:
        raise invalid_option(f"'{path}' has the unknown key '{key}'. {suggestion(key, options)}")
    require(
        name not in _OUTPUT_FILES, f"'{path}' cannot name a file to write. Take '{key}' out, and give it as an option."
    )
    return name


def _read(source: Any) -> ModelFile:
    if isinstance(source, ModelFile):
        return source
    require(isinstance(source, str | os.PathLike), f"The model must be the path of a TOML file, not {source!r}.")
    path = os.fspath(source)
    try:
        document = tomllib.loads(Path(path).read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise invalid_option(f"Cannot read the model '{path}': {error.strerror}. Check the path.") from None
    except (ValueError, RecursionError) as error:
        raise invalid_option(f"The model '{path}' is not valid TOML: {error}.") from None
    values = {_option_name(key, path): value for key, value in document.items()}
    require(len(values) == len(document), f"'{path}' gives one option under two names.")
    return ModelFile(path, values)


class FromFile(Declared):
    HEADING = "What to fit"

    model: Maybe[Any] = Option(
        "Read options from this TOML file. Options that you give directly override it.",
        brief="Read options from a TOML file.",
        convert=_read,
        metavar="FILE",
    )


def _checked(option: Option[Any, Any], value: Any, path: str) -> Any:
    if isinstance(value, dict) and option.pair and (strays := value.keys() & all_options().keys()):
        for key in strays:  # every key after [eq] belongs to that table, which is easily overlooked
            if option.is_formula and "~" not in str(value[key]):
                raise invalid_option(f"In '{path}', '{key}' stands under [{option.name}]. Move it above that line.")
    try:
        return option.checked(value.split(",") if option.commas and isinstance(value, str) else value)
    except UsageError as error:
        raise UsageError(error.code, f"In '{path}': {error.template}") from None


def with_model_file(group: type, given: dict[str, Any], source: Any = None) -> dict[str, Any]:
    """Add the file's other options of this group to `given`. Those of other commands are passed over."""
    given = {name: value for name, value in given.items() if value is not None or name not in declared(group)}
    if (source := given.get("model", source)) is None:
        return given
    file = _read(source)
    if (paths := opened.get()) is not None:
        paths.append(file.path)
    replaced = set(given)
    if replaced & _MODEL_OPTIONS:  # a formula replaces the whole model, and `y` or `x` all of it but each other
        replaced |= _MODEL_OPTIONS if replaced & _MODEL_OPTIONS - {"y", "x"} else _MODEL_OPTIONS - {"y", "x"}
    options = declared(group)
    used = {name: value for name, value in file.values.items() if name in options and name not in replaced}
    checked = {name: _checked(options[name], value, file.path) for name, value in used.items()}
    return checked | given | ({"model": file} if "model" in given else {})
