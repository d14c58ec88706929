"""What each step of the calibration is worth: the placebos of `means`, with one step left out at a time."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from unittest.mock import patch

import numpy as np
import polars as pl
from means import KINDS, real_models, with_placebos
from studies import Rng, munnell, replicate, show

from surcli.base.options.estimation import Options
from surcli.base.options.reading import ReadOptions
from surcli.base.runtime import SERIAL
from surcli.commands.prepare import prepare
from surcli.estimation.fitting import pipeline
from surcli.inference.calibration import steps
from surcli.inference.estimands import SomeCoefficients
from surcli.inference.infer import infer
from surcli.inference.intervals import Inference
from surcli.model.panel.spec import Spec

_DRAWS = 120
_LEFT_OUT = ("nothing", "the floor of the mean", "residual_dependence", "weighting", "serial", "means")
_TESTS = ("a unit", "summary", "`mean()`", "pooled")


def _variants(frame: pl.DataFrame, seed: int, pool: tuple[str, ...]) -> Iterator[Inference]:
    """One fit and one simulation serve all of them."""
    fit = pipeline.fit(prepare(frame, Spec(pool=pool), ReadOptions(), "auto").problem, Options(seed=seed), SERIAL)
    with patch.object(steps, "simulate_weighting_cost", return_value=steps.simulate_weighting_cost(fit, seed, SERIAL)):
        for name in _LEFT_OUT:
            choices = replace(fit.choices, inflations=tuple(step for step in fit.choices.inflations if step != name))
            inference = infer(replace(fit, choices=choices), SERIAL)
            if name == "the floor of the mean":
                inference = replace(inference, fit=replace(fit, choices=replace(choices, intervals="textbook")))
            yield inference


def _rejections(rng: Rng, frame: pl.DataFrame) -> list[list[list[float]]]:
    """Variants x placebos x tests."""
    frame, seed = with_placebos(rng, frame), int(rng.integers(2**31))
    outcomes = []
    for free, pooled in zip(list(_variants(frame, seed, ())), list(_variants(frame, seed, KINDS)), strict=True):
        basis = free.fit.basis
        outcomes.append([])
        for kind in KINDS:
            places = np.flatnonzero([term == kind for _, term in basis.labels])
            units = SomeCoefficients(basis, places)
            on_gamma = np.asarray(basis.sparse_on_gamma(free.tangent(units)).mean(axis=0))
            fixed_mean = free.fit.beta[places].mean() / np.sqrt(on_gamma @ free.covariance.times(on_gamma[:, None]))[0]
            outcomes[-1].append(
                [
                    np.mean(free.intervals(units).p_value < 0.05),
                    free.mean(units).p_value < 0.05,
                    abs(fixed_mean) > 1.96,
                    pooled.coefficients.p_value[places[0]] < 0.05,
                ]
            )
    return outcomes


def calibration_steps() -> None:
    rates = []
    for name, frame in [*real_models(), ("Munnell", munnell())]:
        rates.append(100 * replicate(_rejections, _DRAWS, f"steps {name}", frame).mean(axis=0))
        rows = (
            [left_out, *(f"{rate:.1f}" for rate in row.ravel())]
            for left_out, row in zip(_LEFT_OUT, rates[-1], strict=True)
        )
        show([name, *(f"{kind}: {test}" for kind in KINDS for test in _TESTS)], rows)
    by_variant = np.array(rates).transpose(1, 3, 0, 2).reshape(len(_LEFT_OUT), len(_TESTS), -1)
    rows = (
        [
            name,
            *(f"{cells.mean():.1f} ({cells.max():.1f})" for cells in variant),
            int(((variant > 8) & (variant > by_variant[0])).sum()),
        ]
        for name, variant in zip(_LEFT_OUT, by_variant, strict=True)
    )
    show(["left out", *_TESTS, "rates that rise above 8"], rows)
