import polars as pl
import pytest

import surcli
from tests.support.common import panel

FRAME = panel().with_columns(season=pl.col("time") % 3)
MODEL = {"formula": "y ~ lag(x1, 0:1) + C(season)", "method": "fgls"}
DUMMIES = "C(season)[T.1],C(season)[T.2]"


@pytest.mark.parametrize(
    ("short", "long"),
    [
        ({"pool": "C( season )"}, {"pool": DUMMIES}),
        ({"pool": "slopes"}, {"pool": f"x1,lag(x1),{DUMMIES}"}),
        ({"pool": "all"}, {"pool": f"Intercept,x1,lag(x1),{DUMMIES}"}),
        ({"test_equal": "C(season)"}, {"test_equal": DUMMIES}),
        ({"test": "C(season)"}, {"test": DUMMIES}),
        ({"test": "[u001]C(season) = 0, x1"}, {"test": "[u001]C(season)[T.1], [u001]C(season)[T.2], x1"}),
        ({"test": "lag(x1, 0:1)"}, {"test": "x1, lag(x1)"}),
        ({"restrict": "[u000]C(season) = 0"}, {"restrict": "[u000]C(season)[T.1] = [u000]C(season)[T.2] = 0"}),
    ],
)
def test_a_group_is_its_members(short, long):
    first, second = (surcli.estimate(FRAME, **MODEL, **settings) for settings in (short, long))
    assert first.coefficients["estimate"].to_numpy() == pytest.approx(second.coefficients["estimate"].to_numpy())
    assert first.tests["df"].equals(second.tests["df"])
    assert first.tests["statistic"].to_numpy() == pytest.approx(second.tests["statistic"].to_numpy())


def test_a_pooled_category_is_tested_once_and_a_column_keeps_its_name():
    assert surcli.estimate(FRAME, **MODEL, pool="C(season)", test="C(season)").tests["df"][-1] == 2
    assert surcli.estimate(panel().rename({"x1": "slopes"}), pool="slopes", method="ols").n_restrictions == 3
