"""One text file, as different programs save it."""

import gzip

import pyarrow as pa

from tests.support.common import FIRMS, SAMPLES, document

TEXT = (SAMPLES / "grunfeld.csv").read_text()
ROWS = [line.split(",") for line in TEXT.splitlines()]
FIT = ["estimate", "-", *FIRMS, "--method", "fgls"]


def fitted(content, *flags):
    return document(*FIT, *flags, stdin=content)


def written(separator=",", number=str, quote=False):
    """The sample with each number of the last three columns respelled."""
    rows = [ROWS[0], *([firm, year, *map(number, values)] for firm, year, *values in ROWS[1:])]
    return "".join(separator.join(f'"{cell}"' if quote else cell for cell in row) + "\n" for row in rows)


def grouped(group, decimal):
    return lambda cell: f"{float(cell):,}".translate(str.maketrans({",": group, ".": decimal}))


def each_line(change):
    return "".join(change(number, line) + "\n" for number, line in enumerate(TEXT.splitlines()))


SAVED_AS = {
    "utf-8 with a mark": TEXT.encode("utf-8-sig"),
    **{name: TEXT.encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "crlf": TEXT.replace("\n", "\r\n"),
    "cr": TEXT.replace("\n", "\r"),
    "doubled cr": TEXT.replace("\n", "\r\r\n"),
    "no last newline": TEXT.rstrip(),
    **{f"separator {s!r}": written(s) for s in (";", "\t", "|", ", ", " | ")},
    "all quoted": written(quote=True),
    "quoted after a space": written(", ", quote=True),
    "decimal comma": written(";", grouped("", ",")),
    "decimal comma, tabs": written("\t", grouped("", ",")),
    "decimal comma, quoted": written(",", grouped("", ","), quote=True),
    "thousands comma": written(",", grouped(",", "."), quote=True),
    "thousands point": written(";", grouped(".", ",")),
    "thousands space": written(";", grouped("\u202f", ",")),
    "thousands apostrophe": written(";", grouped("'", ".")),
    "currency": written(",", lambda cell: f"${cell}"),
    "percent": written(",", lambda cell: f"{float(cell) * 100:.0f}%"),
    "exponents": written(",", lambda cell: f"{float(cell):+.6E}"),
    "title": "Investment of five firms\nSource: Grunfeld, 1958\n\n" + TEXT,
    "padded title": "Investment,,,,\n,,,,\n" + TEXT,
    "comments": "# made by a script, version 2\n" + TEXT.replace("Chrysler,1935", "# next firm\nChrysler,1935"),
    "closing notes": TEXT + "\nSource: Grunfeld\nNote: deflated, in millions\n",
    "padded closing notes": TEXT + ",,,,\nSource: Grunfeld,,,,\n",
    "sep line": "sep=;\r\n" + written(";"),
    "blank rows": TEXT.replace("Chrysler,1935", "\n,,,,\n  \nChrysler,1935") + "\n\n",
    "repeated header": TEXT.replace("Chrysler,1935", TEXT.splitlines()[0] + "\nChrysler,1935"),
    "trailing empty columns": TEXT.replace("\n", ",,\n"),
    "trailing separator in rows": each_line(lambda number, line: line + "," * bool(number)),
    "header case and spaces": TEXT.replace("firm,year,invest", " Firm ,YEAR, Invest"),
    "pandas index": each_line(lambda number, line: f"{number - 1 if number else ''},{line}"),
    "pandas index read back": each_line(lambda number, line: f"{number or 'Unnamed: 0'},{line}"),
    "r write.csv": each_line(lambda number, line: f'"{number or ""}",{line}'),
    "r write.table": each_line(lambda number, line: f'"{number}",{line}' if number else line),
    "a text column with separators and newlines": each_line(
        lambda n, line: line + (',"a, ""b""\nc"' if n else ",remark")
    ),
    "gzip": gzip.compress(TEXT.encode()),
    "zstd": pa.compress(TEXT.encode(), "zstd", asbytes=True),
}
