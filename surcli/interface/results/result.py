"""What every command produces, before it takes a format."""

from __future__ import annotations

import dataclasses
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import polars as pl

from surcli.base.errors import Notice, SurError, missing_extra, suggestion
from surcli.base.options.checks import invalid_option, require
from surcli.base.options.output import TableTerms
from surcli.base.runtime import refuse_unsafe_fork
from surcli.base.version import SCHEMA_VERSION, __version__
from surcli.interface.report.render.blocks import Block, Style, Text, finished
from surcli.interface.report.render.data_files import frame_bytes, json_text, strict
from surcli.interface.report.render.documents import document
from surcli.interface.report.render.terminal import render

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HEAD = {"schema_version": SCHEMA_VERSION, "sur_version": __version__}
_TAIL = {"warnings": "warning", "notes": "note"}
_KEYS = {"penalty": "lambda"}
"""These attributes have a key that is a word of Python's."""
_ATTRIBUTES = {key: attribute for attribute, key in _KEYS.items()}


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result(ABC):
    """`result["name"]` and `result.name` are a field of the JSON document, with lists of rows as polars frames.

    A command's subclass declares those fields; docs/json.md explains them. One with the default None is absent
    from the document of a run that does not have it. One that starts with an underscore is no part of the document.
    """

    MAIN: ClassVar[str]
    """CSV output holds this field."""
    LEADING: ClassVar[tuple[str, ...]] = ()
    """These fields come before the inherited ones."""
    ON_DEMAND: ClassVar[tuple[str, ...]] = ()
    """These fields are properties, because they are costly or large."""
    HAS_JOURNAL_LAYOUT: ClassVar[bool] = False

    notices: list[Notice]
    failure: SurError | None = None
    """After a failed check the command still writes the result, then exits with this error's code."""

    @abstractmethod
    def blocks(self, style: Style) -> list[Block]:
        """Return what people are shown."""

    def draw(self, figure: Figure) -> None:
        raise invalid_option("This result has no picture.")

    def _has(self, field: dataclasses.Field[Any]) -> bool:
        if field.name.startswith("_") or field.name in ("notices", "failure"):
            return False
        return field.default is dataclasses.MISSING or getattr(self, field.name) is not None

    def keys(self) -> list[str]:
        present = (field.name for field in dataclasses.fields(self) if self._has(field))
        names = dict.fromkeys([*self.LEADING, *present, *self.ON_DEMAND])
        return [*_HEAD, *(_KEYS.get(name, name) for name in names), *_TAIL]

    def __iter__(self) -> Iterator[str]:
        return iter(self.keys())

    def __contains__(self, name: object) -> bool:
        return name in self.keys()

    def __getitem__(self, name: str) -> Any:
        if name not in self:
            raise KeyError(name)
        if name in _TAIL:
            notices = self.of_severity(_TAIL[name])
            return [{"code": notice.code, "message": notice.shell_message} for notice in notices]
        return _HEAD[name] if name in _HEAD else getattr(self, _ATTRIBUTES.get(name, name))

    def get(self, name: str, default: Any = None) -> Any:
        return self[name] if name in self else default  # noqa: SIM401

    if not TYPE_CHECKING:  # so that a type checker accepts the declared names only

        def __getattr__(self, name: str) -> Any:
            if name in _ATTRIBUTES:
                return getattr(self, _ATTRIBUTES[name])
            fields = [*(field.name for field in dataclasses.fields(self)), *self.ON_DEMAND]
            known = sorted(field for field in fields if not field.startswith("_"))
            raise AttributeError(f"This result has no '{name}'. {suggestion(name, known)}")

    def __repr__(self) -> str:
        return render(self._for_python(), width=80)

    def _repr_html_(self) -> str:
        from surcli.interface.report.render.html import fragment

        return fragment(self._for_python())

    def _for_python(self) -> list[Block]:
        blocks = self.view(Style(more="See all in .table."))
        return [*blocks, *(Text(f"warning: {w.message}".replace("\n", " "), warning=True) for w in self._unshown())]

    def _unshown(self) -> list[Notice]:
        """Return the warnings that `blocks` does not hold."""
        return self.warnings

    def about_style(self, style: Style) -> list[Notice]:
        """Return the warnings that depend on how the result is shown."""
        return []

    def says_on_screen(self, notice: Notice) -> bool:
        """Tell whether the screen holds all that a note says, which then need not stand above it."""
        return False

    def view(self, style: Style) -> list[Block]:
        """Return the result for people, ready for any format."""
        refuse_unsafe_fork()
        is_plain = style.layout == "rows" and style.terms == TableTerms()
        require(is_plain or self.HAS_JOURNAL_LAYOUT, "Only an estimate or a table has a layout, labels and a caption.")
        return finished(self.blocks(style), style)

    def to_text(
        self,
        format: Literal["table", "markdown", "latex", "html"] = "table",
        *,
        layout: Literal["rows", "columns"] = "rows",
        digits: int | None = None,
        stars: bool = False,
        keep: str | Sequence[str] | None = None,
        omit: str | Sequence[str] | None = None,
        label: str | Sequence[str] | Mapping[str, str] | None = None,
        caption: str | None = None,
        show_all: bool = False,
    ) -> str:
        """Return the whole result for people, as the command line's options of these names write it."""
        terms = TableTerms(keep=keep, omit=omit, label=label, caption=caption)
        style = Style(layout=layout, digits=digits, stars=stars, terms=terms, show_all=show_all)
        return document(self.view(style), format)

    def plot(self) -> Figure:
        """Return the picture of `--plot`, as a matplotlib figure."""
        from surcli.interface.report.render.canvas import figure_of

        refuse_unsafe_fork()
        if find_spec("matplotlib") is None:
            raise missing_extra("plot()", "plot")
        return figure_of(self.draw)

    @property
    def table(self) -> pl.DataFrame:
        """This is the command's main list, as in its CSV output."""
        return self[self.MAIN]

    @property
    def warnings(self) -> list[Notice]:
        return self.of_severity("warning")

    def of_severity(self, severity: str) -> list[Notice]:
        return [notice for notice in dict.fromkeys(self.notices) if notice.severity == severity]

    def extra(self, name: str) -> pl.DataFrame:
        """Return the `residuals`, `vcov`, `precision` or `edges` of an estimate."""
        raise invalid_option(f"This result has no '{name}'. Only an estimate has extras.")

    def to_dict(self) -> dict[str, Any]:
        refuse_unsafe_fork()
        return {name: strict(self[name]) for name in self}

    def to_json(self) -> str:
        return json_text(self.to_dict()) + "\n"


def frame(rows: Iterable[dict[str, Any]], **schema: Any) -> pl.DataFrame:
    """Build a frame of these columns, in this order and with these Python types, even when there are no rows."""
    listed = list(rows)
    return pl.DataFrame({name: [row.get(name) for row in listed] for name in schema}, schema=schema, strict=False)


def result_bytes(result: Result, kind: str, style: Style) -> bytes:
    if kind == "json":
        return result.to_json().encode()
    if kind in ("csv", "parquet"):
        return frame_bytes(result.table, kind)
    return document(result.view(style), kind).encode()
