"""What every command produces, before it takes a format."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, Literal

import polars as pl

from surcli.errors import Notice, SurError, UsageError, missing_extra, suggestion
from surcli.options.checks import require
from surcli.report.render.blocks import Block, Style, Text, finished
from surcli.report.render.data_files import frame_bytes, json_text, strict
from surcli.report.render.documents import document
from surcli.report.render.terminal import render
from surcli.version import SCHEMA_VERSION, __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HEAD = {"schema_version": SCHEMA_VERSION, "sur_version": __version__}
_TAIL = {"warnings": "warning", "notes": "note"}
_KEYS = {"penalty": "lambda"}
"""Attributes whose key is a word of Python's."""


@dataclass(frozen=True, eq=False)
class Result:
    """`result["name"]` and `result.name` are a field of the JSON document, with lists of rows as polars frames."""

    fields: dict[str, Any]
    """A callable stands for a field that is computed only when asked for."""
    main: str
    notices: list[Notice]
    blocks: Callable[..., list[Block]]
    draw: Callable[[Figure], None] | None = None
    extras: dict[str, Callable[[], pl.DataFrame]] = field(default_factory=dict)
    failure: SurError | None = None
    """A failed check. The command still writes the result, then exits with this error's code."""

    def keys(self) -> list[str]:
        return [*_HEAD, *self.fields, *_TAIL]

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    def __contains__(self, name: object) -> bool:
        return name in self.keys()

    def __getitem__(self, name: str) -> Any:
        if name in _TAIL:
            return [{"code": notice.code, "message": notice.shell_message} for notice in self.of_severity(_TAIL[name])]
        value = _HEAD[name] if name in _HEAD else self.fields[name]
        return value() if callable(value) else value

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self else default  # noqa: SIM401

    def __dir__(self) -> list[str]:
        return sorted({*super().__dir__(), *self._declared(), *(self.fields.keys() - _KEYS.values())})

    @classmethod
    def _declared(cls) -> set[str]:
        """The fields that a command's subclass annotates. One that this run does not have is None."""
        own = {name for kind in cls.__mro__ for name in inspect.get_annotations(kind)}
        return own - cls.__dataclass_fields__.keys()

    if not TYPE_CHECKING:  # so that a type checker accepts the annotated names only

        def __getattr__(self, name: str) -> Any:
            known = vars(self).get("fields", {}).keys() | self._declared()
            if name not in known:
                raise AttributeError(f"This result has no '{name}'. {suggestion(name, sorted(known))}")
            return self.get(_KEYS.get(name, name))

    def __getstate__(self) -> bytes:
        """What is computed on demand stays so, since it may be far larger than the fit."""
        from surcli.results.pickling import dumps

        return dumps(vars(self))

    def __setstate__(self, state: bytes) -> None:
        import pickle

        vars(self).update(pickle.loads(state))

    def __repr__(self) -> str:

        return render(self._for_python(), width=80)

    def _repr_html_(self) -> str:
        from surcli.report.render.html import fragment

        return fragment(self._for_python())

    def _for_python(self) -> list[Block]:
        blocks = self.view(Style(more="See all with .table or .to_text()."))
        return [*blocks, *(Text(f"warning: {w.message}".replace("\n", " "), warning=True) for w in self._unshown())]

    def _unshown(self) -> list[Notice]:
        """The warnings that `blocks` does not hold."""
        return self.warnings

    def view(self, style: Style) -> list[Block]:
        """The result for people, ready for any format."""
        require(style.layout == "rows", "Only an estimate has the layout 'columns'.")
        return finished(self.blocks(), style)

    def to_text(
        self,
        format: Literal["table", "markdown", "latex", "html"] = "table",
        *,
        layout: Literal["rows", "columns"] = "rows",
        digits: int | None = None,
        stars: bool = False,
    ) -> str:
        """The whole result for people, as `--format`, `--layout`, `--digits` and `--stars` write it."""
        return document(self.view(Style(layout=layout, digits=digits, stars=stars)), format)

    def plot(self) -> Figure:
        """The picture of `--plot`, as a matplotlib figure."""
        from surcli.report.render.canvas import figure_of

        if self.draw is None:
            raise UsageError("invalid_option", "This result has no picture.")
        if find_spec("matplotlib") is None:
            raise missing_extra("plot()", "plot")
        return figure_of(self.draw)

    @property
    def table(self) -> pl.DataFrame:
        """The command's main list, as in its CSV output."""
        return self[self.main]

    @property
    def warnings(self) -> list[Notice]:
        return self.of_severity("warning")

    def of_severity(self, severity: str) -> list[Notice]:
        return [notice for notice in dict.fromkeys(self.notices) if notice.severity == severity]

    def extra(self, name: str) -> pl.DataFrame:
        """`residuals`, `vcov`, `precision` or `edges` of an estimate."""
        if name not in self.extras:
            raise UsageError("invalid_option", f"This result has no '{name}'. {suggestion(name, self.extras)}")
        return self.extras[name]()

    def to_dict(self) -> dict[str, Any]:
        return {name: strict(self[name]) for name in self}

    def to_json(self) -> str:
        return json_text(self.to_dict()) + "\n"


def frame(rows: Iterable[dict[str, Any]], **schema: Any) -> pl.DataFrame:
    """These columns of the rows, in this order and with these Python types, even when there are no rows."""
    listed = list(rows)
    return pl.DataFrame({name: [row.get(name) for row in listed] for name in schema}, schema=schema, strict=False)


def result_bytes(result: Result, kind: str, style: Style) -> bytes:
    if kind == "json":
        return result.to_json().encode()
    if kind in ("csv", "parquet"):
        return frame_bytes(result.table, kind)
    return document(result.view(style), kind).encode()
