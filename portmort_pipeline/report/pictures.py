"""Draw a chart as SVG, for the summary and for Dagster. It is shown as an image, in which a browser runs nothing."""

import base64
import io
from dataclasses import replace
from typing import Any

import numpy as np

from portmort_pipeline.report.blocks import GREY, Chart, Series

_STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "portmort",  # so that the same results give the same page
    "text.parse_math": False,  # a label may hold dollar signs
    "font.size": 8,
    "font.sans-serif": ["Segoe UI", "Helvetica", "Arial", "DejaVu Sans"],
    "date.converter": "concise",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.xmargin": 0.02,
}
_FURTHEST_YEARS = 400  # from 1970
_LINES = {"line": "-", "dashed": "--", "points": "o"}


def as_markdown(chart: Chart) -> str:
    return f"![chart]({_address(svg(chart, inches_high=3.2))})"


def as_svg_address(chart: Chart) -> str:
    """Return the source of an image, for a page that gives the title itself. It is as narrow as a phone."""
    return _address(svg(replace(chart, title=""), inches_high=2, inches_wide=3.8))


def svg(chart: Chart, inches_high: float, inches_wide: float = 7.6) -> bytes:
    from matplotlib import rc_context  # slow to import, and the index and `value` draw nothing
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogLocator, MultipleLocator, NullLocator

    is_log = chart.log_y and any((np.asarray(series.y, float) > 0).any() for series, _ in chart.drawn())
    with rc_context(_STYLE), np.errstate(all="ignore"):
        axes = (figure := Figure((inches_wide, inches_high))).subplots()
        top, left = 0.3 + 0.2 * bool(chart.title), (0.3 + 0.08 * inches_wide) / inches_wide
        figure.subplots_adjust(left, (0.35 + 0.15 * bool(chart.x_label)) / inches_high, 0.98, 1 - top / inches_high)
        axes.set(ylabel=chart.y_label, xlabel=chart.x_label, yscale="log" if is_log else "linear")
        figure.suptitle(chart.title, x=left, horizontalalignment="left", fontweight="bold", fontsize=9)
        handles = [_draw(axes, series, colour) for series, colour in chart.drawn()]
        for level in chart.levels:
            axes.axhline(level, color=GREY, linestyle=":", linewidth=1)
        axes.grid(axis="y", color="#e9edf1")
        is_share = chart.y_format.endswith("%")
        axes.yaxis.set_major_formatter(
            (lambda y, _: f"{round(100 * y, 6) + 0:,g}%".replace("-", "−")) if is_share else "{x:,.12g}"
        )
        if chart.y_range and not chart.log_y:
            axes.set_ylim(chart.y_range)
        if chart.log_x:
            axes.set_xscale("log")
            axes.xaxis.set(
                major_locator=LogLocator(subs=(1, 2, 5)), major_formatter="{x:,.6g}", minor_locator=NullLocator()
            )
        if chart.x_step:
            axes.xaxis.set(major_locator=MultipleLocator(chart.x_step), major_formatter="{x:.0f}")
        if isinstance(axes.xaxis.get_major_locator(), AutoDateLocator):
            locator = AutoDateLocator(minticks=2, maxticks=round(1.8 * inches_wide))
            axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
        axes.xaxis.set_inverted(chart.reversed_x)
        if len(handles) > 1:
            names = [_printable(series.name) for series, _ in chart.drawn()]
            spacing = {"columnspacing": 0.8, "handlelength": 1.2, "handletextpad": 0.4, "borderaxespad": 0}
            axes.legend(
                handles[:4], names[:4], loc="lower left", bbox_to_anchor=(0, 1), ncols=4, frameon=False, **spacing
            )
        figure.savefig(picture := io.BytesIO(), format="svg", metadata=dict.fromkeys(["Creator", "Date"]))
    return picture.getvalue()


def _draw(axes: Any, series: Series, colour: str) -> Any:
    """Return what stands for the series in a legend."""
    x, y, band = series.thinned()
    if x.dtype.kind in "OUT":
        x = np.array([_printable(each) for each in x])
    elif x.dtype.kind == "M":  # a placeholder such as the year 1 would take the axis beyond the calendar
        kept = np.abs(x.astype("datetime64[Y]").astype(float)) < _FURTHEST_YEARS
        x, y, band = x[kept], y[kept], None if band is None else band[:, kept]
    if series.kind == "bars":
        gaps = np.diff(np.unique(x)) if x.dtype.kind != "U" else np.empty(0)
        return axes.bar(x, y, 0.8 * np.min(gaps) if len(gaps) else 0.8, color=colour, linewidth=0)
    if band is not None and series.kind == "points":
        axes.vlines(x, *band, color=colour, linewidth=1)
    elif band is not None:
        axes.fill_between(x, *band, color=colour, alpha=0.18, linewidth=0, zorder=2)
    return axes.plot(x, y, _LINES[series.kind], color=colour, linewidth=1.2, markersize=3.5)[0]


def _printable(label: object) -> str:
    """XML has no place for control characters."""
    return "".join(each if each.isprintable() else " " for each in str(label))


def _address(picture: bytes) -> str:
    return f"data:image/svg+xml;base64,{base64.b64encode(picture).decode()}"
