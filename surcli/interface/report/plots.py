"""The pictures of the commands other than `estimate`."""

from __future__ import annotations

import math
import textwrap
from typing import TYPE_CHECKING, Any

import polars as pl

from surcli.base.text import printable
from surcli.interface.report.fields import Fields
from surcli.interface.report.render import canvas

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from surcli.inference.covariance.finite_sample import Distribution

_MOST_EQUATIONS = 8
_MOST_TICKS = 7


def _log_axis(axes: Any, low: float, high: float) -> None:
    """Write ticks as plain numbers; the default ones are mathtext, which is switched off for labels' sake."""
    from matplotlib.ticker import NullLocator

    powers = range(math.floor(math.log10(low)), math.floor(math.log10(high)) + 1)
    for leads in ((1, 2, 5), (1, 3), (1,)):
        ticks = [lead * 10.0**power for power in powers for lead in leads if low <= lead * 10.0**power <= high]
        if len(ticks) <= _MOST_TICKS:
            break
    ticks = ticks[:: math.ceil(len(ticks) / _MOST_TICKS)] if len(ticks) > 1 else sorted({low, high})
    axes.set_xscale("log")
    axes.set_xticks(ticks, [f"{tick:.3g}" for tick in ticks])
    axes.xaxis.set_minor_locator(NullLocator())


def selection(fields: Fields, figure: Figure) -> None:
    """The penalty falls from left to right, as in the terminal."""
    path = fields["path"]
    score, links = canvas.panels(figure, 2, 2, 4.6, 3.4)
    score.plot(path["lambda"], path["score"], "o-")
    score.set_ylabel(f"{fields['criterion']} (lower is better)")
    links.plot(path["lambda"], path["n_edges"], "o-")
    links.set_ylabel("nonzero partial correlations")
    links.locator_params(axis="y", integer=True)
    for axes in (score, links):
        axes.axvline(fields["lambda"], color="tab:red", linestyle="--", linewidth=1)
        axes.set_xlabel("lambda, from sparse to dense")
        if path["lambda"].min() > 0:
            _log_axis(axes, path["lambda"].min(), path["lambda"].max())
        axes.invert_xaxis()
    figure.suptitle(f"Best penalty: lambda = {fields['lambda']:.4g}")


def _term_by_method(axes: Any, rows: pl.DataFrame, methods: list[str], order: list[str]) -> None:
    for place, method in enumerate(methods):
        of_method = rows.filter(method=method)
        shift = 0.7 * ((place + 0.5) / len(methods) - 0.5)
        canvas.intervals(
            axes,
            of_method,
            [order.index(name) + shift for name in of_method["equation"]],
            color=f"C{place}",
            label=method,
        )
    axes.axvline(0, color="grey", linewidth=0.7)
    canvas.name_rows(axes, order)


def comparison(fields: Fields, figure: Figure) -> None:
    """The scores get a panel where there are several methods to set against each other."""
    methods = fields["methods"].filter(status="ok")
    coefficients = fields["coefficients"]
    names = methods["method"].to_list()
    equations = coefficients["equation"].unique(maintain_order=True).to_list()
    coefficients = coefficients.filter(pl.col("equation").is_in(equations[:_MOST_EQUATIONS]))
    terms, cut = canvas.first_terms(coefficients["term"].to_list())
    scores = {
        "cv_excess": "CV error above the best, +/- 1 standard error",
        "relative_std_error": "Standard errors relative to OLS",
    }
    scores = {name: title for name, title in scores.items() if methods[name].count() > 1}
    panels = canvas.panels(figure, len(scores) + len(terms), 3, 4.6, 4.0)
    for axes, (name, title) in zip(panels, scores.items(), strict=False):
        for place, row in enumerate(methods.iter_rows(named=True)):
            if name == "relative_std_error":
                axes.barh(place, row[name], color=f"C{place}")
            elif row[name] is not None:
                axes.errorbar(row[name], place, xerr=row[f"{name}_std_error"], fmt="o", color=f"C{place}")
        axes.set_title(title, loc="left")
        canvas.name_rows(axes, names)
    for axes, term in zip(panels[len(scores) :], terms, strict=True):
        _term_by_method(axes, coefficients.filter(term=term), names, equations[:_MOST_EQUATIONS])
        axes.set_title(canvas.label(term), loc="left")
    figure.legend(*panels[-1].get_legend_handles_labels(), loc="outside right center", frameon=False)
    rest = f"; first {_MOST_EQUATIONS} of {len(equations)} equations" if len(equations) > _MOST_EQUATIONS else ""
    figure.suptitle(f"Methods side by side{cut}{rest}")


def _cell_name(keys: list[str], values: tuple[Any, ...]) -> str:
    others = (f"{key} {value}" for key, value in zip(keys[1:], values[1:], strict=True) if value is not None)
    return ", ".join([str(values[0]), *others])


def _errors_by_name(axes: Any, rows: pl.DataFrame, names: list[str]) -> None:
    axes.errorbar(rows["rmse"].to_numpy(), range(len(rows)), xerr=2 * rows["rmse_se"].fill_null(0).to_numpy(), fmt="o")
    axes.set_xlabel("RMSE")
    canvas.name_rows(axes, names)


def study(results: pl.DataFrame, figure: Figure) -> None:
    """Plot RMSE against N, or whatever else varies. Where no number does, the methods are listed instead."""
    settings = ("n", "t", "rho_x", "rho_error", "error_ar", "x_ar", "x_df", "coefficients")
    varying = [name for name in settings if name in results.columns and results[name].n_unique() > 1]
    across = next((name for name in varying if name != "coefficients" and not results[name].null_count()), None)
    keys = ["design", *(name for name in varying if name != across)]
    groups = {_cell_name(keys, values): rows for values, rows in results.group_by(keys, maintain_order=True)}
    methods = results["method"].unique(maintain_order=True).to_list()
    figure.suptitle("Estimation error, +/- 2 Monte Carlo standard errors")
    if across is None and len(methods) == 1:
        (axes,) = canvas.panels(figure, 1, 1, 4.4, canvas.height_for(len(groups)))
        _errors_by_name(axes, pl.concat(groups.values()), list(groups))
        axes.set_title(methods[0])
        return
    panels = canvas.panels(figure, len(groups), 3 if len(groups) < 13 else 6, 4.4, 3.2)
    for axes, (title, rows) in zip(panels, groups.items(), strict=True):
        axes.set_title(textwrap.fill(title, 44))
        known = rows.drop_nulls("rmse")
        if across is None:
            _errors_by_name(axes, known, known["method"].to_list())
            continue
        for place, method in enumerate(methods):
            of_method = known.filter(method=method).sort(across)
            margins = 2 * of_method["rmse_se"].fill_null(0).to_numpy()
            line = {"fmt": "o-" if place < 10 else "s--", "markersize": 3, "color": f"C{place % 10}", "label": method}
            axes.errorbar(of_method[across].to_numpy(), of_method["rmse"].to_numpy(), margins, **line)
        axes.set(xlabel=across.upper() if len(across) == 1 else across, ylabel="RMSE")
        axes.locator_params(axis="x", integer=across in ("n", "t"))
    if across is not None:
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center", frameon=False)


def densities(name: str, q: int, curves: Distribution, figure: Figure) -> None:
    density, error = canvas.panels(figure, 2, 2, 4.6, 3.4)
    density.plot(curves.z, curves.pdf_exact, color="black", label="exact")
    for label, pdf, cdf in (
        ("normal", curves.pdf_normal, curves.cdf_normal),
        ("corrected", curves.pdf_approx, curves.cdf_approx),
    ):
        density.plot(curves.z, pdf, "--", label=label)
        error.plot(curves.z, cdf - curves.cdf_exact, "--", label=label)
    error.axhline(0, color="black", linewidth=0.7)
    for axes, title in ((density, "Density"), (error, "Error of the distribution function")):
        axes.set(title=title, xlabel="error / asymptotic standard error", xlim=(-4.5, 4.5))
    density.legend(frameon=False)
    figure.suptitle(f"{printable(name)}, q = {q}")
