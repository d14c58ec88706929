"""Dynamic panels."""

import numpy as np
import polars as pl

from surcli.base.options.estimation import Options
from surcli.base.options.reading import ReadOptions
from surcli.base.runtime import SERIAL
from surcli.commands.prepare import prepare
from surcli.estimation.fitting import pipeline
from surcli.model.panel.spec import Spec

ECM = "diff(y) ~ lag(y) + lag(x) + diff(x)"


def long(**columns):
    n, t = next(iter(columns.values())).shape
    keys = {"unit": np.repeat([f"u{i:02d}" for i in range(n)], t), "time": np.tile(np.arange(t), n)}
    return pl.DataFrame(keys | {name: values.ravel() for name, values in columns.items()})


def correcting(n=6, t=40, seed=0, speeds=0.4, theta=1.0, common=0.7):
    """y corrects towards theta times a random walk x. The errors share one shock."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, t + 30)).cumsum(axis=1)
    errors = rng.normal(size=x.shape) + common * rng.normal(size=t + 30)
    y = np.zeros_like(x)
    for s in range(1, t + 30):
        y[:, s] = (
            y[:, s - 1] - speeds * (y[:, s - 1] - theta * x[:, s - 1]) + 0.3 * (x[:, s] - x[:, s - 1]) + errors[:, s]
        )
    return long(y=y[:, 30:], x=x[:, 30:])


def walks(n=6, t=40, seed=0):
    rng = np.random.default_rng(seed)
    steps = rng.normal(size=(2, n, t)) + 0.7 * rng.normal(size=(2, 1, t))
    return long(y=steps[0].cumsum(axis=1), x=steps[1].cumsum(axis=1))


def fitted(frame, method="ols", **spec):
    prepared = prepare(frame, Spec(**spec), ReadOptions(), method)
    return pipeline.fit(prepared.problem, Options(method=method), SERIAL), prepared
