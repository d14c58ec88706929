"""What every command does around its work: check where output goes, run, tell, write, and exit."""

from __future__ import annotations

import sys
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from surcli.base.errors import CheckError, Notice, count, missing_extra, note
from surcli.base.options.checks import require, require_choice
from surcli.base.options.output import FORMAT_BY_EXTENSION, FORMATS, Extras, Layout, Output, Plot, Stars, TableTerms
from surcli.base.options.reading import opened
from surcli.base.runtime import Progress
from surcli.interface.cli import console, output_files, repeated_options
from surcli.interface.cli.habits import mistaken_files
from surcli.interface.report.render.blocks import Style

if TYPE_CHECKING:
    from surcli.interface.results.result import Result

_DATA_FORMATS = ("csv", "json", "parquet")
_MORE = "See all with --all."
_SHORT_NAMES = {"md": "markdown", "tex": "latex"}


def frame_format(path: Path, flag: str) -> str:
    """Choose the format of a file of plain data: Parquet or JSON by extension, otherwise CSV."""
    kind = FORMAT_BY_EXTENSION.get(path.suffix.lower(), "csv")
    require(
        kind not in ("markdown", "latex", "html") and path.suffix.lower() not in (".gz", ".zst", ".xlsx", ".dta"),
        f"{flag} writes .csv, .json or .parquet, not '{path.suffix}'.",
    )
    return "csv" if kind == "table" else kind


def _main_format(output: Output) -> str:
    named = _SHORT_NAMES.get(output.format or "", output.format)
    if named is not None:
        require_choice("--format", named, FORMATS)
    if output.output is None or output.output == output_files.STDOUT:
        require(
            named != "parquet" or not (sys.stdout and sys.stdout.isatty()),
            "Parquet is not for a terminal. Use --output FILE.parquet.",
        )
        return named or "table"
    suffix = output.output.suffix.lower()
    implied = FORMAT_BY_EXTENSION.get(suffix)
    require(
        bool(implied or named or not suffix),
        f"'{suffix}' is no output format. Use {', '.join(FORMAT_BY_EXTENSION)}, or give --format.",
    )
    require(named in (None, implied) or implied in (None, "table"), f"--format {named} contradicts '{output.output}'.")
    return named or implied or "table"


def _style(output: Output) -> Style:
    return Style(digits=output.digits, terms=output.part(TableTerms), **output.given(Layout), **output.given(Stars))


def _for_stdout(result: Result, style: Style) -> bytes:
    from surcli.interface.report.render.terminal import render

    encoding = sys.stdout.encoding or "ascii"
    on_terminal = sys.stdout.isatty()
    rule = "\u2500" if on_terminal and encoding.lower().startswith("utf") else "-"
    blocks = result.view(replace(style, more=_MORE if on_terminal and not style.show_all else None))
    text = render(blocks, console.width(), colour=console.is_fancy(sys.stdout), rule=rule)
    return text.encode(encoding, errors="backslashreplace")


def _require_picture(plot: Path) -> None:
    require(plot.suffix.lower() in (".png", ".svg", ".pdf"), f"--plot writes .png, .svg or .pdf, not '{plot}'.")
    if find_spec("matplotlib") is None:
        raise missing_extra("--plot", "plot")


@contextmanager
def _sparing_what_is_read(targets: list[Path]) -> Iterator[None]:
    """Only the work knows all its inputs: a saved fit may name files to join."""
    token = opened.set(paths := list[str]())
    try:
        yield
    finally:
        opened.reset(token)
    output_files.protect_inputs(targets, [Path(path) for path in paths])


def _write(contents: dict[Path, bytes], notes: list[Notice], warnings: list[Notice], *, quiet: bool) -> None:
    """On a terminal the warnings come last, where they stay in sight. A log has them before the result."""
    watched = console.is_terminal(sys.stderr)
    for notice in [*(() if quiet else notes), *(() if watched else warnings)]:
        console.say(notice.severity, notice.shell_message)
    try:
        output_files.write_all(contents)
        if watched and not quiet:
            console.say_written([path for path in contents if not output_files.is_stream(path)])
    finally:
        for notice in warnings if watched else ():
            console.say(notice.severity, notice.shell_message)


def deliver(
    work: Callable[[Progress], Result],
    output: Output,
    inputs: Iterable[str | Path | None] = (),
    told: Collection[str] = ("note", "warning"),
) -> None:
    """`told` are the severities to print; `sur check` has its warnings in the result itself."""
    kind = _main_format(output)
    asked = _style(output)
    style = replace(asked, show_all=output.show_all)
    target = output.output or output_files.STDOUT
    plot = output.given(Plot).get("plot")
    extras = output.given(Extras)
    extra_files = {name: (path, frame_format(path, f"--{name}")) for name, path in extras.items()}
    if plot is not None:
        _require_picture(plot)
    targets = [target, *(path for path, _ in extra_files.values()), *([plot] if plot else [])]
    output_files.check_targets(targets, [Path(source) for source in inputs if source is not None])
    with console.ProgressBar(quiet=output.quiet) as bar:
        with _sparing_what_is_read(targets):
            result = work(bar)
        bar.finish("Writing")
        repeated = repeated_options.take()
        mistaken = mistaken_files({"output": output.output, **extras}, [*FORMATS, *_SHORT_NAMES])
        result = replace(result, notices=[*repeated, *mistaken, *result.notices, *result.about_style(style)])

        from surcli.interface.report.render.data_files import frame_bytes
        from surcli.interface.results.result import result_bytes

        for_stdout = kind == "table" and target == output_files.STDOUT
        main = _for_stdout(result, style) if for_stdout else result_bytes(result, kind, style)
        contents = {path: frame_bytes(result.extra(name), form) for name, (path, form) in extra_files.items()}
        if plot is not None:
            from surcli.interface.report.render.canvas import picture_bytes

            contents[plot] = picture_bytes(result.draw, plot.suffix.lower()[1:])
    notes = result.of_severity("note")
    if for_stdout and style.layout == "rows" and console.is_terminal(sys.stdout) and console.is_terminal(sys.stderr):
        notes = [notice for notice in notes if not result.says_on_screen(notice)]
    if kind in _DATA_FORMATS and asked != Style():
        message = (
            f"Options such as --layout, --digits and --keep are for tables that people read. They do not change {kind}."
        )
        notes.append(note("exact_format", message))
    _write({**contents, target: main}, notes, result.warnings if "warning" in told else repeated, quiet=output.quiet)
    if result.failure is not None:
        raise result.failure
    if output.strict:
        require_no_warnings(result.warnings)


def require_no_warnings(warnings: list[Notice]) -> None:
    if warnings:
        codes = ", ".join(dict.fromkeys(warning.code for warning in warnings))
        raise CheckError("strict", f"--strict: {count(len(warnings), 'warning')} ({codes}).")
