"""What the pictures show."""

import itertools
import tracemalloc
from functools import partial

import numpy as np
import polars as pl
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

import surcli
from surcli.estimation.core.weight import Links
from surcli.interface.report.estimate import plot
from surcli.interface.report.render.canvas import figure_of
from tests.support.common import SAMPLES, grunfeld, panel

FIRMS = {"unit": "firm", "time": "year", "y": "invest"}


def titled(figure):
    return {axes.get_title("left") or axes.get_title(): axes for axes in figure.axes}


def names(axes):
    return [label.get_text() for label in axes.get_yticklabels()]


def assert_no_ticks_overlap(figure):
    renderer = FigureCanvasAgg(figure).get_renderer()
    figure.draw_without_rendering()
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        low, high = sorted(axis.get_view_interval())
        labels = [
            label
            for place, label in zip(axis.get_ticklocs(), axis.get_ticklabels(), strict=False)
            if low <= place <= high
        ]
        boxes = [label.get_window_extent(renderer) for label in labels if label.get_text()]
        assert not any(first.overlaps(second) for first, second in itertools.pairwise(boxes)), labels


def test_an_equation_has_the_same_row_in_every_panel_and_the_mean_is_marked():
    fit = surcli.estimate(grunfeld(), method="fgls", **FIRMS)
    panels, rows = titled(fit.plot()), fit.table.filter(term="capital")
    points, _, (bars,) = panels["capital"].containers[0]
    order = fit.table.filter(term="value").sort("estimate", descending=True)["equation"].to_list()
    assert all(names(axes) == order for axes in panels.values())
    assert [order[round(place)] for place in points.get_ydata()] == rows["equation"].to_list()
    np.testing.assert_allclose(points.get_xdata(), rows["estimate"])
    np.testing.assert_allclose(np.array(bars.get_segments())[:, :, 0], rows.select("conf_low", "conf_high"))
    (mean,) = (line for line in panels["capital"].lines if line.get_label().startswith("mean"))
    assert mean.get_xdata()[0] == pytest.approx(rows["estimate"].mean())


def test_a_few_links_are_a_list_and_many_a_heat_map():
    few, many = (surcli.estimate(panel(n=n), method="fgls") for n in (4, 6))
    listed = [f"{first} and {second}: {value:.2f}" for first, second, value in few.extra("edges").rows()]
    assert few.plot().get_supxlabel().splitlines()[1:] == listed
    heatmap = titled(many.plot())["Partial correlations"]
    first, second, strongest = many.extra("edges").row(0)
    cell = heatmap.images[0].get_array()[names(heatmap).index(first), names(heatmap).index(second)]
    assert cell == pytest.approx(strongest)


def test_no_panel_holds_one_point():
    one = surcli.estimate(SAMPLES / "zellner.csv", method="fgls", pool=["value"], **FIRMS).plot()
    assert set(titled(one)) == {"capital", "Intercept"}
    assert "value (pooled): 0.0" in one.get_supxlabel()
    assert "General Electric and Westinghouse: 0." in one.get_supxlabel()
    two = surcli.estimate(grunfeld(), method="ols", pool=["value", "capital"], **FIRMS).plot()
    assert names(titled(two)["Terms with one coefficient"]) == ["value (pooled)", "capital (pooled)"]


def test_without_links_the_loadings_take_the_place_of_the_heatmap():
    fit = surcli.estimate(panel(n=6, k=1), method="adaptive", factors=0, penalty=50.0)
    loadings = np.array([[-0.1, -0.5, -0.3, -0.9, 0.2, -0.7]]).T
    figure = figure_of(partial(plot.estimate, fit, Links.of(np.eye(6)), loadings))
    drawn = titled(figure)["Loadings on 1 common factor"]
    assert dict(zip(names(drawn), drawn.lines[0].get_xdata(), strict=True)) == pytest.approx(
        {f"u00{place}": -value for place, value in enumerate(loadings[:, 0])}
    )
    assert not any(axes.images for axes in [*figure.axes, *fit.plot().axes])
    assert "No partial correlations" in figure.get_supxlabel()


def test_thousands_of_linked_equations_need_no_square_array():
    n = 3000
    equations, values = [f"u{i}" for i in range(n)], np.linspace(0, 1, n)
    rows = pl.DataFrame(
        {"equation": equations, "term": "x", "estimate": values, "conf_low": values - 1, "conf_high": values + 1}
    )
    fields = {"equations": rows.select("equation"), "coefficients": rows, "inference": {"level": 0.95}}
    chain = Links(np.arange(n - 1), np.arange(1, n), np.full(n - 1, 0.3))
    tracemalloc.start()
    figure = figure_of(partial(plot.estimate, fields, chain, None))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * n**2
    assert len(titled(figure)["Partial correlations"].collections[0].get_offsets()) == 2 * (n - 1)


@pytest.mark.parametrize("n", [12, 20, 50])
def test_ticks_do_not_overlap(n):
    frame = panel(n=n, t=80, k=1).with_columns(pl.col("x1") * 3e3, unit=pl.col("unit") + " of a rather long name")
    assert_no_ticks_overlap(surcli.estimate(frame, method="fgls").plot())


def test_the_penalty_runs_the_same_way_in_the_picture_and_the_terminal():
    result = surcli.cv_lambda(grunfeld(), penalties=[1e-5, 0.002, 0.03, 0.9], **FIRMS)
    assert next(line for line in str(result).splitlines() if line.lstrip().startswith("lambda")).split()[1] == "0.900"
    figure = result.plot()
    for axes in figure.axes:
        left, right = axes.get_xlim()
        assert left > 0.9 > 1e-5 > right
    np.testing.assert_allclose(figure.axes[0].lines[0].get_xydata(), result.path.select("lambda", "score"))
    assert_no_ticks_overlap(figure)


def test_a_comparison_draws_each_method():
    result = surcli.compare(grunfeld(), methods=["ols", "fgls"], **FIRMS)
    panels = titled(result.plot())
    bars = [bar.get_width() for bar in panels["Standard errors relative to OLS"].patches]
    np.testing.assert_allclose(bars, result["methods"]["relative_std_error"])
    drawn = panels["value"].containers[1][0].get_xydata()
    rows = result["coefficients"].filter(method="fgls", term="value")
    assert {names(panels["value"])[round(y)]: x for x, y in drawn} == dict(rows.select("equation", "estimate").rows())
    assert set(titled(surcli.compare(grunfeld(), methods=["ols"], **FIRMS).plot())) == {"value", "capital", "Intercept"}


def test_a_study_draws_curves_only_where_something_varies():
    study = partial(surcli.simulate, design=["band"], t=[30], methods=["ols", "fgls"], reps=3, jobs=1)
    one, two = study(n=[3]), study(n=[3, 6])
    (axes,) = one.plot().axes
    assert names(axes) == ["ols", "fgls"]
    np.testing.assert_allclose(axes.containers[0][0].get_xdata(), one.table["rmse"])
    (axes,) = two.plot().axes
    np.testing.assert_allclose(axes.containers[1][0].get_xydata(), two.table.filter(method="fgls").select("n", "rmse"))


def test_the_densities_are_those_of_the_result():
    result = surcli.finite_sample(SAMPLES / "zellner.csv", term="[Westinghouse]value", **FIRMS)
    drawn = {line.get_label(): line.get_ydata() for line in titled(result.plot())["Density"].lines}
    for label, name in (("exact", "exact"), ("normal", "normal"), ("corrected", "approx")):
        np.testing.assert_allclose(drawn[label], result.distribution[f"pdf_{name}"])
