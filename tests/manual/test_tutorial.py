"""The tutorial's output and picture are those of its commands, and its words fit its numbers."""

import re
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image, PngImagePlugin

from surcli.interface.report.render import canvas
from tests.support.common import ROOT
from tests.support.pages import REMEDY, REWRITE, agree, assert_current, run_page

PAGE, PICTURE = ROOT / "docs" / "tutorial.md", ROOT / "docs" / "munnell.png"


def what_is_drawn(figure):
    """Pixels change with matplotlib and its fonts. The words, points and intervals do not."""
    lines = [figure.get_suptitle(), figure.get_supxlabel()]
    for axes in figure.axes:
        lines += [axes.get_title("left"), " ".join(label.get_text() for label in axes.get_yticklabels())]
        points = [line.get_xdata() for line in axes.lines]
        ends = [segment[:, 0] for bars in axes.containers for segment in bars.lines[2][0].get_segments()]
        values = np.concatenate([[], *points, *ends])
        digits = max(3 - int(np.log10(np.abs(values).max(initial=1e-9))), 1)
        lines.append(" ".join(f"{value:.{digits}f}" for value in values))
    return "\n".join(lines)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder, figures, figure_of = tmp_path_factory.mktemp("tutorial"), [], canvas.figure_of

    def keeping(draw):
        figures.append(figure_of(draw))
        return figures[-1]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(canvas, "figure_of", keeping)
        pairs = run_page(PAGE, folder)
    (figure,) = figures
    return SimpleNamespace(folder=folder, pairs=pairs, screens=[real for _, real in pairs], drawn=what_is_drawn(figure))


def row(screen, name):
    return [float(number) for number in re.findall(r"-?\d+\.\d+", re.search(rf"^{name}  .*", screen, re.M)[0])]


def test_the_output_is_current(run):
    assert_current(run.pairs)


def test_the_picture_is_current(run):
    """The file carries a list of what it shows."""
    if REWRITE:
        notes = PngImagePlugin.PngInfo()
        notes.add_text("Description", run.drawn, zip=True)
        with Image.open(run.folder / PICTURE.name) as image:
            small = image.convert("RGB").quantize(64, Image.Quantize.MAXCOVERAGE)
        small.save(PICTURE, pnginfo=notes, optimize=True)
    assert f'src="{PICTURE.name}"' in PAGE.read_text(encoding="utf-8")
    with Image.open(PICTURE) as image:
        assert agree(image.info.get("Description", ""), run.drawn), REMEDY


def test_the_words_fit_the_numbers(run):
    """Rewriting renews only the output. If this fails after it, the text needs a new reading."""
    check, pooled, default, lagged, table = run.screens
    assert "collinearity" in check and "Not fgls" in check
    estimate, *_, low, _ = row(pooled, "log_pcap")
    assert round(estimate, 3) == 0.155 and low > 0 and "autocorrelated" in pooled
    mean, _, _, low, high, spread, equal = row(default, "log_pcap")
    assert 0 < mean < estimate < high and low < 0 and spread > mean and equal < 0.05
    assert "adaptive" in default and "random walk" in default
    assert 0.8 < row(default, "log_emp")[0] < 1 and row(default, "log_pc")[3] < 0
    assert round(row(default, "log_pc")[0], 2) == 0.02 and "Earlier values of 'log_emp' matter" in default
    assert round(row(lagged, "4")[0], 2) == 0.46
    *_, low, high = row(default, "scale")
    assert low < 1 < high
    assert [cell.endswith("*") for cell in re.search(r"Public capital(.*)", table)[1].split()] == [True, False, False]
    assert re.findall(r"^(?:Loadings on|Intercept).*", run.drawn, re.M)[-1].startswith("Loadings on")
    assert "Partial correlations beyond the factors" in run.drawn
    assert "\\toprule" in (run.folder / "table.tex").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("real", "expected"),
    [
        ("───\nx   0.080  -1.20e-05  17", True),
        ("────\nx  0.0795 -1.21e-05 17", True),
        ("───\nx   0.082  -1.20e-05  17", False),
        ("───\nx  -0.080  -1.20e-05  17", False),
        ("───\nx   0.080  -1.20e-04  17", False),
        ("───\nx   0.080  -1.20e-05  18", False),
        ("───\nz   0.080  -1.20e-05  17", False),
        ("───\nx   0.080  -1.20e-05  17\nwarning", False),
    ],
)
def test_only_a_last_digit_may_differ(real, expected):
    assert agree("───\nx   0.080  -1.20e-05  17", real) is expected
