"""Pages of the manual that show real output.

A `sh` block holds `sur` commands, one after the other. A `text` block right after it holds what a terminal shows for
them; a line `<!-- only: PATTERN -->` between the two keeps just the paragraphs that match. With SUR_REWRITE_DOCS=1 the
tests write that output into the page instead of comparing it.
"""

import io
import os
import re
import shlex
from contextlib import redirect_stderr, redirect_stdout
from decimal import Decimal

import pytest

from surcli.interface.cli.main import app
from tests.support.common import SAMPLES

REWRITE = os.environ.get("SUR_REWRITE_DOCS") == "1"
REMEDY = "The page is stale. Run: SUR_REWRITE_DOCS=1 pytest tests/manual"
EXAMPLE = re.compile(
    r"```sh\n(?P<code>(?:(?!```).)*)```\n(?:\n(?:<!-- only: (?P<only>[^\n]*) -->\n)?```text\n(?P<shown>.*?)```\n)?",
    re.DOTALL,
)
TOKEN = re.compile(r"(?P<number>-?\d+\.\d+(?:e[-+]\d+)?)|\w+|─+|\S")


class Terminal(io.TextIOWrapper):
    def isatty(self):
        return True


def commands(code):
    lines = [shlex.split(line) for line in code.replace("\\\n", " ").splitlines()]
    assert lines and all(words[0] == "sur" for words in lines), code
    return [words[1:] for words in lines]


def on_terminal(args):
    """Both streams, in the order in which they were written."""
    screen = Terminal(io.BytesIO(), encoding="utf-8", newline="\n", write_through=True)
    with redirect_stdout(screen), redirect_stderr(screen), pytest.raises(SystemExit) as end:
        app(args, prog_name="sur")
    text = screen.buffer.getvalue().decode()
    assert not end.value.code, text
    return text


def agree(shown, real):
    """The same words, and decimals that differ by one in the last digit at most. Alignment may move with them."""
    left, right = (list(TOKEN.finditer(re.sub("─+", "─", text))) for text in (shown, real))

    def same(a, b):
        if not (a["number"] and b["number"]):
            return a[0] == b[0]
        x, y = Decimal(a[0]), Decimal(b[0])
        return abs(x - y) <= Decimal(10) ** max(x.as_tuple().exponent, y.as_tuple().exponent)

    return len(left) == len(right) and all(map(same, left, right))


def run_page(page, folder):
    """Run the page's commands in `folder`. Returns what each `text` block says, and what it should say."""
    (folder / "sample_data").symlink_to(SAMPLES)
    pairs = []

    def renewed(example):
        real = "".join(map(on_terminal, commands(example["code"])))
        if example["shown"] is None:
            return example[0]
        parts = [part for part in real.strip("\n").split("\n\n") if re.search(example["only"] or "", part)]
        assert parts, f"Nothing matches '{example['only']}' in:\n{real}"
        real = "\n\n".join(parts) + "\n"
        pairs.append((real if REWRITE else example["shown"], real))
        return example.string[example.start() : example.start("shown")] + real + "```\n"

    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setenv("COLUMNS", "100")
        patch.setenv("NO_COLOR", "1")
        text = EXAMPLE.sub(renewed, page.read_text(encoding="utf-8"))
    assert len(pairs) == text.count("```text\n") > 0, "A text block does not follow its commands."
    if REWRITE:
        page.write_text(text, encoding="utf-8")
    return pairs


def assert_current(pairs):
    for shown, real in pairs:
        if not agree(shown, real):
            assert shown == real, REMEDY
