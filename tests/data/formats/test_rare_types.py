"""Wide decimals and SPSS portable files."""

from decimal import Decimal

import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
from numpy.testing import assert_allclose
from pyarrow import feather, parquet

import surcli
from tests.support.common import panel

DATA = panel(missing=0.1).to_pandas().round(6)


def estimates(data):
    return surcli.estimate(data, "y ~ x1", unit="unit", time="time", method="ols").coef.to_numpy()


@pytest.mark.parametrize("digits", [(76, 40), (50, 6), (20, 6)])
@pytest.mark.parametrize("kind", ["parquet", "folder", "feather", "arrow", "pandas", "pandas with arrow types"])
def test_decimals_of_256_bits(kind, digits, tmp_path):
    wide = pa.array([None, *(Decimal(f"{value:.6f}") for value in DATA.y[1:])], pa.decimal256(*digits))
    table = pa.table(DATA.drop(columns="y")).append_column("y", wide)
    parquet.write_table(table, tmp_path / "data")
    if kind == "feather":
        feather.write_feather(table, tmp_path / "data")
    in_memory = {
        "arrow": table,
        "pandas": table.to_pandas(),
        "pandas with arrow types": table.to_pandas(types_mapper=pd.ArrowDtype),
    }
    data = in_memory.get(kind, tmp_path if kind == "folder" else tmp_path / "data")
    assert_allclose(estimates(data), estimates(DATA[1:]), rtol=1e-12)


@pytest.mark.parametrize("ending", [b"\r\n", b"\n"])
def test_an_spss_portable_file(ending, tmp_path):
    path = tmp_path / "data"
    pyreadstat.write_por(DATA, path)
    path.write_bytes(path.read_bytes().replace(b"\r\n", ending))
    assert_allclose(estimates(path), estimates(DATA), rtol=1e-9)
    path.write_bytes(path.read_bytes()[:520])
    with pytest.raises(surcli.DataError, match="SPSS portable"):
        estimates(path)
