"""The charts for Dagster's UI and the summary put each value where its axes say."""

import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from portmort_pipeline.report.blocks import BLUE, Chart, Series
from portmort_pipeline.report.pictures import svg

SVG = "{http://www.w3.org/2000/svg}"


def drawn(*series, **options):
    """The place of each label's tick, and the outline of each thing drawn in the first series' colour."""
    picture = ElementTree.fromstring(svg(Chart("Title", "Deaths", series, **options), 3))
    ticks = {
        (group.get("id")[0], label.text): [float(group.find(f".//{SVG}use").get(axis)) for axis in "xy"]
        for group in picture.iter(f"{SVG}g")
        if re.match("[xy]tick", group.get("id", ""))
        for label in group.iter(f"{SVG}text")
    }
    return ticks, [path.get("d") for path in picture.iter(f"{SVG}path") if BLUE in path.get("style", "")]


def points(path):
    return np.array(re.findall(r"(-?[\d.]+) (-?[\d.]+)", path), dtype=float)


@pytest.mark.parametrize(
    ("x", "y", "options", "x_labels", "y_labels"),
    [
        ([60, 80, 100], [2000, 6000, 10_000], {}, ["60", "80", "100"], ["2,000", "6,000", "10,000"]),
        ([60, 80, 100], [0.01, 0.1, 1], {"log_y": True}, ["60", "80", "100"], ["0.01", "0.1", "1"]),
        ([0, 50], [-0.1, 0.2], {"y_format": ".1%", "reversed_x": True}, ["0", "50"], ["−10%", "20%"]),
        ([2016, 2019], [0, 0.5], {"x_step": 1}, ["2016", "2019"], ["0", "0.5"]),
        (pd.to_datetime(["1861-01-01", "1866-01-01"]), [0, 5], {}, ["1861", "1866"], ["0", "5"]),
        (pd.to_datetime(["2020-03-01", "2020-08-01"]), [0, 5], {}, ["Mar", "Aug"], ["0", "5"]),
        (["alive", "dead"], [0, 5], {}, ["alive", "dead"], ["0", "5"]),
    ],
)
def test_each_point_stands_at_the_ticks_of_its_values(x, y, options, x_labels, y_labels):
    labels, (line,) = drawn(Series("A", x, y), **options)
    ticks = [(labels["x", across][0], labels["y", down][1]) for across, down in zip(x_labels, y_labels, strict=True)]
    assert points(line) == pytest.approx(np.array(ticks), abs=0.11)
    assert (ticks[0][0] > ticks[-1][0], ticks[0][1] > ticks[-1][1]) == (options.get("reversed_x", False), True)


def test_bars_rise_from_zero_and_a_gap_breaks_a_line_and_its_band():
    labels, bars = drawn(Series("A", ["a", "b"], [40, 50], "bars"))
    for bar, top in zip(bars, ("40", "50"), strict=True):
        assert sorted({*points(bar)[:, 1]}) == pytest.approx([labels["y", top][1], labels["y", "0"][1]], abs=0.11)
    values = np.array([1, 2, np.nan, 3, 4])
    _, (*band, line) = drawn(Series("A", np.arange(5), values, band=(values - 1, values + 1)))
    assert (line.count("M"), len(points(line)), len(band)) == (2, 4, 2)


def test_users_text_stays_text():
    hostile = '<script>&"$a_$\x01'
    labels, _ = drawn(Series(hostile, [hostile], [1], "bars"), Series("B", ["b"], [2], "bars"))
    assert ("x", '<script>&"$a_$ ') in labels


@pytest.mark.parametrize("kind", ["line", "points", "bars"])
@pytest.mark.parametrize("log_y", [False, True])
@pytest.mark.parametrize(
    ("x", "y"),
    [
        ([], []),
        ([1], [0]),
        ([1, 1], [5, 5]),
        ([1, 2, 3], [np.inf, 1e-300, -1e300]),
        (pd.to_datetime(["2020-01-01", None]), [1, 2]),
        (pd.to_datetime(["0001-01-01", "9999-12-31"], format="%Y-%m-%d"), [1, 2]),
    ],
)
def test_odd_data_still_make_a_picture_with_only_finite_numbers(x, y, kind, log_y):
    text = svg(Chart("Title", "Y", [Series("A", x, y, kind, band=(y, y))], log_y=log_y, levels=[1]), 3).decode()
    assert ElementTree.fromstring(text).tag == f"{SVG}svg"
    assert not re.search(r"nan|inf", text)
