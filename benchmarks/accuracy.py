"""Print the tables of docs/accuracy.md: python benchmarks/accuracy.py [STUDY ...]"""

from __future__ import annotations

import argparse
import io
import itertools
import shlex
import subprocess
from pathlib import Path

import ablation
import delays
import dynamic
import means
import numpy as np
import outcomes
import polars as pl
import real
import remedies
import rule
import simulated
import unseen
from harness import HERE, SUR
from joblib import Parallel, delayed
from studies import SEED, show


def simulate(*commands: str) -> pl.DataFrame:
    frames = []
    for arguments in commands:
        print(f"    sur simulate {arguments} --seed {SEED}", flush=True)
        command = [*SUR, "simulate", *shlex.split(arguments), "--seed", str(SEED), "--format", "csv"]
        frames.append(pl.read_csv(io.BytesIO(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)))
    return pl.concat(frames, how="vertical_relaxed")


def spread(results: pl.DataFrame, keys: list[str], field: str, form: str, skip: str = "") -> None:
    """One row per cell and one column per method, then the largest Monte Carlo standard error."""
    results = results.filter(pl.col("method") != skip)
    wide = results.pivot("method", index=keys, values=field)
    cells = (
        [*row[: len(keys)], *("none" if value is None else format(value, form) for value in row[len(keys) :])]
        for row in wide.rows()
    )
    show((name.removeprefix("ridge:") for name in wide.columns), cells)
    print(f"{field}: standard errors up to {results[f'{field}_se'].max():.2g}\n")


def with_paper(results: pl.DataFrame) -> pl.DataFrame:
    """Beside Table 1. `z` is our RMSE less the paper's, in standard errors of the difference."""
    paper = pl.read_csv(HERE.parent / "tests" / "reference" / "fglasso_table1.csv")
    both = results.join(paper, on=["design", "n", "t", "method"], how="left", suffix="_paper", maintain_order="left")
    noise = (pl.col("rmse_se") ** 2 + pl.col("rmse_sd_paper") ** 2 / 100).sqrt()
    return both.with_columns(z=(pl.col("rmse") - pl.col("rmse_paper")) / noise)


def table_1() -> None:
    both = with_paper(simulate("--preset table1"))
    for field in ("rmse", "max_error"):
        cell = pl.format(
            "{} ({})", *((100 * pl.col(name)).round(2).cast(pl.Decimal(6, 2)) for name in (field, f"{field}_paper"))
        )
        wide = both.with_columns(cell=cell.fill_null("none")).pivot("method", index=["design", "n"], values="cell")
        show(wide.columns, wide.rows())
    print(f"{both['z'].count()} cells; beyond three standard errors:")
    far = both.filter(pl.col("z").abs() > 3).select("design", "n", "method", pl.col("z").round(1))
    show(far.columns, far.rows())


def adaptive() -> None:
    methods = "--methods gls,ols,fgls,fglasso,adaptive"
    results = simulate(
        f"--design band,lattice,ar1,dense,factor,independent --n 100 --t 200 --reps 200 {methods}",
        f"--design band --n 400 --t 200 --reps 100 {methods}",
        f"--design band,factor --n 100 --t 50 --reps 200 {methods}",
        f"--design factor --n 48 --t 30,17 --regressors 3 --intercept --reps 200 {methods}",
    )
    spread(results, ["design", "n", "t"], "relative_rmse", ".3f", skip="gls")
    spread(results, ["design", "n", "t"], "coverage", ".1%")


def other_structures() -> None:
    rows, noise = [], np.zeros(2)
    for regressors, structure in itertools.product(unseen.REGRESSORS, unseen.STRUCTURES):
        runs = np.array(Parallel(-1)(delayed(unseen.replicate)(structure, regressors, (SEED, r)) for r in range(100)))
        rmse, covered = np.sqrt(runs[:, 0]), runs[:, 1, 1:]
        ratios = rmse[:, 1:].mean(axis=0) / rmse[:, 0].mean()
        terms = (rmse[:, 1:] - ratios * rmse[:, :1]) / rmse[:, 0].mean(), covered
        noise = np.maximum(noise, [term.std(axis=0, ddof=1).max() / len(runs) ** 0.5 for term in terms])
        cells = (f"{ratio:.2f} ({share:.1%})" for ratio, share in zip(ratios, covered.mean(axis=0), strict=True))
        rows.append([regressors, structure, *cells])
    show(["regressors", "errors", *unseen.METHODS], rows)
    print(f"standard errors up to {noise[0]:.2g} for the ratios and {noise[1]:.2g} for coverage\n")


def bootstrap() -> None:
    sizes = [
        f"--design band --n {n} --t {t} --reps {reps} --methods fgls"
        for n, t, reps in ((5, 20, 1000), (10, 20, 500), (25, 50, 300))
    ]
    runs = [
        simulate(*(size + flags for size in sizes)).with_columns(method=pl.lit(name))
        for name, flags in (("classical", ""), ("bootstrap", " --cov bootstrap --draws 399"))
    ]
    spread(pl.concat(runs), ["n", "t"], "coverage", ".1%")


def finite_sample() -> None:
    design = "--design collinear --n 2 --t 15 --regressors 2 --rho-x 0 --rho-error 0,0.5,0.9 --reps 4000 --methods uze"
    runs = [
        simulate(design + flags).with_columns(method=pl.lit(name))
        for name, flags in (("classical", ""), ("finite-sample", " --cov finite-sample"))
    ]
    spread(pl.concat(runs), ["rho_error"], "coverage", ".1%")


def ridge() -> None:
    spread(simulate("--preset ridge-short"), ["rho_x"], "tmse", ".2f")


STUDIES = {
    "placebos": real.placebos,
    "serial-rivals": real.serial_rivals,
    "means": means.sizes,
    "calibration-steps": ablation.calibration_steps,
    "default-hac": rule.hac,
    "least-squares-check": rule.check,
    "pooling": means.pooling,
    "repeatability": means.repeatability,
    "delays": delays.warnings,
    "effects": delays.paths,
    "event-studies": delays.event_studies,
    "dynamic": dynamic.coverage,
    "pooled-long-run": dynamic.pooled,
    "dynamic-serial-errors": dynamic.serial_errors,
    "dynamic-placebos": dynamic.placebos,
    "unit-roots": dynamic.unit_roots,
    "dynamic-forecasts": dynamic.forecasts,
    "clusters": outcomes.clusters,
    "few-treated": outcomes.few_treated,
    "families": outcomes.families,
    "persistence": simulated.persistence,
    "ragged": simulated.ragged,
    "independence": simulated.independence,
    "joint-tests": simulated.joint_tests,
    "precision": real.precision,
    "remedies": remedies.remedies,
    "combinations": simulated.combinations,
    "shrinkage": simulated.shrinkage,
    "forecasts": real.forecasts,
    "instruments": simulated.instruments,
    "table1": table_1,
    "adaptive": adaptive,
    "other-structures": other_structures,
    "bootstrap": bootstrap,
    "finite-sample": finite_sample,
    "ridge": ridge,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", metavar="STUDY", help=f"{' '.join(STUDIES)}; by default all")
    for name, text in real.SOURCES.items():
        parser.add_argument(f"--{name}", type=Path, metavar="FILE", help=text)
    arguments = vars(parser.parse_args())
    if unknown := set(arguments["studies"]) - STUDIES.keys():
        parser.error(f"unknown study {unknown.pop()}")
    real.FILES.update({name: arguments[name] for name in real.SOURCES if arguments[name]})
    for name in arguments["studies"] or STUDIES:
        print(f"## {name}")
        STUDIES[name]()
