import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

import surcli
from tests.support.dynamic import long, walks

pytestmark = pytest.mark.usefixtures("few_draws")


def wald(frame, formula, hypothesis, draws=99, method="fgls"):
    found = surcli.estimate(frame, formula=formula, test=hypothesis, method=method, cov="bootstrap", draws=draws)
    return found.tests.filter(name="wald")


def test_one_equation_gets_dickey_and_fullers_p_value():
    """The t of -2.6 is significant by the normal distribution, and at the 10% value of their table for 50 periods."""
    series = (walks(n=1, t=51, seed=seed) for seed in range(500))
    for frame in series:
        y = frame["y"].to_numpy()
        correlation = np.corrcoef(np.diff(y), y[:-1])[0, 1]
        if abs(correlation * np.sqrt(48 / (1 - correlation**2)) + 2.6) < 0.02:
            break
    (row,) = wald(frame, "diff(y) ~ lag(y)", "lag(y) = 0", draws=399, method="ols").to_dicts()
    assert_allclose(row["statistic"], 2.6**2, rtol=0.02)
    assert abs(row["p_value"] - 0.10) < 0.04


def test_each_equation_gets_its_own_test_beside_the_joint_one():
    shocks = np.random.default_rng(1).normal(size=(4, 60))
    y = np.array([lfilter([1], [1, -rho], own) for rho, own in zip([1, 1, 0.2, 1], shocks, strict=True)])
    tests = wald(long(y=y), "diff(y) ~ lag(y)", "lag(y) = 0", draws=39)
    assert tests["equation"].to_list() == [None, "u00", "u01", "u02", "u03"]
    p_values = tests["p_value"].to_numpy()
    assert p_values[0] == p_values[3] == 1 / 40 and np.median(p_values[[1, 2, 4]]) > 0.1
    plain = surcli.estimate(long(y=y), formula="diff(y) ~ lag(y)", method="fgls").coefficients.filter(term="lag(y)")
    assert_allclose(tests["statistic"][1:], plain["statistic"] ** 2)


def test_unrelated_random_walks_do_not_cause_each_other():
    formula, hypothesis = "y ~ lag(y) + lag(x)", "lag(x) = 0"
    panels = [walks(n=12, t=30, seed=seed) for seed in range(16)]
    drawn = [wald(frame, formula, hypothesis, draws=19)["p_value"][0] for frame in panels]
    classical = [
        surcli.estimate(f, formula=formula, test=hypothesis, method="fgls").tests["p_value"][-1] for f in panels
    ]
    assert np.median(classical) < 0.05 and np.median(drawn) > 0.25
