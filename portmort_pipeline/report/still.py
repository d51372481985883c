"""Charts as pictures, for Dagster's UI and for the trustees' summary."""

import base64
import io
import warnings
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from portmort_pipeline.report.blocks import Chart
from portmort_pipeline.report.styles import GREY

_STYLES = {"line": {"lw": 1.2}, "dashed": {"lw": 1.2, "ls": "--"}, "points": {"ls": "", "marker": "o", "ms": 3}}
_MOST_BARS = 45
_NO_METADATA = {"png": {"Software": None}, "svg": dict.fromkeys(["Creator", "Date", "Format", "Type"])}


def as_markdown(chart: Chart) -> str:
    return f"![chart](data:image/png;base64,{_encoded(chart, 'png', height=3.2)})"


def as_svg_address(chart: Chart) -> str:
    """For a page that gives the title itself."""
    return f"data:image/svg+xml;base64,{_encoded(replace(chart, title=''), 'svg', height=2.1)}"


def _encoded(chart: Chart, form: Literal["png", "svg"], height: float) -> str:
    # Matplotlib is slow to import, and pyplot would look for a screen.
    from matplotlib import rc_context
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator, MultipleLocator, PercentFormatter

    settings: dict[Any, Any] = {
        "font.size": 8,
        "text.parse_math": False,
        "svg.hashsalt": "portmort",  # or the same chart would be different text each time
        "axes.spines.top": False,
        "axes.spines.right": False,
    }
    with rc_context(settings | {"date.converter": "concise"}), warnings.catch_warnings(action="ignore"):
        figure = Figure(figsize=(7.6, height), dpi=100)
        axes = figure.add_axes((0.1, 0.17, 0.87, 0.73) if chart.title else (0.08, 0.12, 0.91, 0.76))
        for series, colour in (drawn := chart.drawn()):
            x, y, band = series.thinned()
            if labelled := x.dtype.kind not in "Miuf":
                x = np.array([str(label)[:22] for label in x])
            if series.kind == "bars" and not labelled and len(x) > _MOST_BARS:  # one shape is far quicker
                axes.fill_between(x, y, step="mid", color=colour, lw=0, label=series.name)
            elif series.kind == "bars":
                width = 0.8 if labelled or len(x) < 2 else np.diff(x).min() * 4 / 5
                axes.bar(x, y, width, color=colour, label=series.name)
            else:
                axes.plot(x, y, color=colour, label=series.name, **_STYLES[series.kind])  # type: ignore[arg-type]
            if band is not None and series.kind in ("bars", "points"):
                axes.vlines(x, *band, color=colour, lw=0.8)
            elif band is not None:
                axes.fill_between(x, *band, color=colour, alpha=0.18, lw=0)
            if labelled:
                axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        for level in chart.levels:
            axes.axhline(level, color=GREY, lw=0.8, ls=":")
        axes.set_title(chart.title, loc="left", y=1.02)
        axes.set(xlabel=chart.x_label, ylabel=chart.y_label, **({"ylim": chart.y_range} if chart.y_range else {}))
        if chart.log_y:
            axes.set_yscale("log")
            axes.yaxis.set_major_formatter("{x:g}")
            axes.minorticks_off()
        if chart.y_format.endswith("%"):
            axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0 if chart.y_format == ".0%" else None))
        if chart.x_step:
            axes.xaxis.set_major_locator(MultipleLocator(chart.x_step))
            axes.xaxis.set_major_formatter("{x:.0f}")
            axes.set_xlim(axes.dataLim.xmin - chart.x_step / 2, axes.dataLim.xmax + chart.x_step / 2)
        if chart.reversed_x:
            axes.invert_xaxis()
        if len(drawn) > 1:
            above = {} if chart.title else {"bbox_to_anchor": (0, 1.16)}
            axes.legend(loc="upper left", frameon=False, ncols=4, **above)
        figure.savefig(picture := io.BytesIO(), format=form, metadata=_NO_METADATA[form])
    return base64.b64encode(picture.getvalue()).decode()
