"""Typed formats, and damaged files of every format."""

import gzip
import io
import subprocess
import sys
import zipfile
from decimal import Decimal

import numpy as np
import polars as pl
import pyreadstat
import pytest
import xlsxwriter

from tests.support.common import FIRMS, REFERENCE, SAMPLES, SUR, document, fails, grunfeld, process, sur
from tests.support.text_files import SAVED_AS, TEXT, fitted


def workbook(path, sheets=("data",)):
    with xlsxwriter.Workbook(path) as book:
        for name in sheets:
            sheet = book.add_worksheet(name)
            sheet.write("A1", "Investment of five firms")
            for place, row in enumerate([grunfeld().columns, *grunfeld().rows()], 2):
                sheet.write_row(place, 0, row)
            sheet.write(105, 0, "Source: Grunfeld")


def labelled_stata(path):
    names = grunfeld()["firm"].unique().sort().to_list()
    coded = grunfeld().with_columns(pl.col("firm").replace_strict(names, range(5), return_dtype=pl.Int32))
    pyreadstat.write_dta(coded, str(path), variable_value_labels={"firm": dict(enumerate(names))})


def opendocument(path):
    def cell(value):
        kind = '"string"' if isinstance(value, str) else f'"float" office:value="{value}"'
        return f"<table:table-cell office:value-type={kind}><text:p>{value}</text:p></table:table-cell>"

    rows = (
        f"<table:table-row>{''.join(map(cell, row))}</table:table-row>"
        for row in [grunfeld().columns, *grunfeld().rows()]
    )
    spaces = " ".join(f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text"))
    sheet = f'<office:spreadsheet><table:table table:name="data">{"".join(rows)}</table:table></office:spreadsheet>'
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body>{sheet}</office:body></office:document-content>",
        )


WRITERS = {
    "parquet": lambda path: grunfeld().write_parquet(path),
    "pandas parquet": lambda path: grunfeld().to_pandas().sample(frac=1, random_state=0).to_parquet(path),
    "arrow": lambda path: grunfeld().write_ipc(path, compression="zstd"),
    "arrow stream": lambda path: grunfeld().write_ipc_stream(path),
    "feather": lambda path: grunfeld().to_pandas().to_feather(path),
    "stata 118": lambda path: grunfeld().to_pandas().to_stata(path, write_index=False, version=118),
    "stata 114": lambda path: grunfeld().to_pandas().to_stata(path, write_index=False, version=114),
    "stata with value labels": labelled_stata,
    "spss": lambda path: pyreadstat.write_sav(grunfeld(), str(path)),
    "sas transport": lambda path: pyreadstat.write_xport(grunfeld(), str(path)),
    "excel": workbook,
    "excel 97": lambda path: path.write_bytes(
        (REFERENCE / "grunfeld.xls").read_bytes()
    ),  # the sample, through xlwt 1.3
    "opendocument": opendocument,
}


@pytest.fixture(scope="module")
def contents(tmp_path_factory):
    folder = tmp_path_factory.mktemp("formats")
    for name, write in WRITERS.items():
        write(folder / name)
    return {name: (folder / name).read_bytes() for name in WRITERS}


@pytest.mark.parametrize("name", WRITERS)
def test_same_coefficients_from_a_path_standard_input_and_gzip(name, contents, tmp_path):
    expected, path = fitted(TEXT)["coefficients"], tmp_path / "data [1]*.bin"
    path.write_bytes(contents[name])
    assert document("estimate", path, *FIRMS, "--method", "fgls")["coefficients"] == expected
    assert fitted(contents[name])["coefficients"] == fitted(gzip.compress(contents[name]))["coefficients"] == expected


def test_process_substitution(contents, tmp_path):
    (tmp_path / "data").write_bytes(contents["parquet"])
    command = f"{' '.join(SUR)} estimate <(cat data) {' '.join(FIRMS)} --format csv"
    piped = subprocess.run(["bash", "-c", command], capture_output=True, text=True, cwd=tmp_path)
    assert piped.stdout == sur("estimate", SAMPLES / "grunfeld.csv", *FIRMS, "--format", "csv").stdout


def test_parquet_of_any_column_type():
    frame = grunfeld().with_columns(
        pl.col("firm").cast(pl.Categorical),
        pl.col("year").cast(pl.UInt16),
        pl.col("invest").cast(pl.String),
        value=pl.Series([Decimal(str(v)) for v in grunfeld()["value"]], dtype=pl.Decimal(10, 2)),
        nested=pl.concat_list("year"),
        record=pl.struct("year"),
        blob=pl.lit(b"\xff"),
        stamp=pl.date(2000, 1, 1),
        nothing=None,
    )
    frame.write_parquet(buffer := io.BytesIO())
    assert fitted(buffer.getvalue())["coefficients"] == fitted(TEXT)["coefficients"]
    assert "not numbers" in fails(3, "estimate", "-", *FIRMS, "--x", "nested", stdin=buffer.getvalue())
    assert "cannot be labels" in fails(3, "estimate", "-", *FIRMS, "--unit", "record", stdin=buffer.getvalue())


def test_a_partitioned_folder(tmp_path):
    grunfeld().with_columns(pl.col("firm").replace({"Chrysler": "007"})).to_pandas().to_parquet(
        tmp_path, partition_cols=["firm"]
    )
    (tmp_path / "_SUCCESS").touch()
    assert (
        document("estimate", tmp_path, *FIRMS, "--method", "fgls")["coefficients"]
        == fitted(TEXT.replace("Chrysler", "007"))["coefficients"]
    )


def test_several_sheets_need_a_choice(tmp_path):
    workbook(path := tmp_path / "book.xlsx", ["first", "second"])
    assert "--sheet" in fails(3, "estimate", path, *FIRMS)
    assert "Did you mean 'second'" in fails(2, "estimate", path, *FIRMS, "--sheet", "secnd")
    for sheet in ("second", "2"):
        assert document("estimate", path, *FIRMS, "--sheet", sheet)["n_observations"] == 100


@pytest.mark.parametrize(
    ("name", "module", "extra"), [("excel", "python_calamine", "excel"), ("stata 118", "pyreadstat", "stata")]
)
def test_a_missing_extra_is_explained(name, module, extra, contents, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    assert f'".[{extra}]"' in fails(2, "estimate", "-", stdin=contents[name])


def damaged(content, rng):
    content = bytearray(content)
    for _ in range(rng.integers(1, 4)):
        start = int(rng.integers(min(len(content), rng.choice([60, 10**9])) + 1))
        stop = start + int(rng.choice([0, 1, 1, 8, 200, 10**6]))
        pieces = [b"", rng.bytes(min(stop - start, 8) or 1), *(bytes([byte]) for byte in b'",;\n\r\0.-%e')]
        content[start:stop] = pieces[rng.integers(2) if rng.random() < 0.5 else rng.integers(len(pieces))]
    return bytes(content)


@pytest.mark.parametrize("seed", range(4))
def test_damaged_files_never_give_a_traceback(seed, contents):
    rng = np.random.default_rng(seed)
    originals = [*contents.values(), *(text.encode() if isinstance(text, str) else text for text in SAVED_AS.values())]
    exits = set()
    for original in originals * 2:
        content = damaged(original, rng)
        for command in (["estimate", "--method", "fgls"], ["check"]):
            result = sur(*command, "-", *FIRMS, stdin=content, code=None)
            assert result.exit_code in (0, 3, 4), result.stderr
            exits.add(result.exit_code)
    assert {0, 3} <= exits


def test_noise_is_refused_in_a_real_process():
    result = process("estimate", "-", input=np.random.default_rng(0).bytes(5000))
    assert (result.returncode, result.stdout) == (3, b"")
    assert len(result.stderr.splitlines()) <= 3
