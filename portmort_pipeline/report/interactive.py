"""Charts as Plotly figures. They are written as plain JSON, since building them through Plotly's classes is slow."""

import html
from typing import Any

import numpy as np

from portmort_pipeline.report.blocks import BLUE, GREY, RED, Chart, Heatmap, Series

_LAYOUT = {
    "margin": {"l": 78, "r": 40, "t": 30, "b": 50},
    "modebar": {"orientation": "v"},  # down the right margin, clear of the legend
    "font": {"family": "system-ui, sans-serif", "size": 12, "color": "#26323e"},
    "legend": {"orientation": "h", "x": 0, "y": 1.02, "yanchor": "bottom", "traceorder": "normal"},
}
_MONTH = np.timedelta64(30, "D")
_AXIS = {"automargin": True, "gridcolor": "#e9edf1", "zeroline": False, "ticklabelstandoff": 7}


def figure(chart: Chart | Heatmap) -> dict[str, Any]:
    if isinstance(chart, Heatmap):
        return _heatmap(chart)
    drawn = chart.drawn()
    kind = np.asarray(drawn[0][0].x).dtype.kind
    x_axis = _AXIS | {
        "title": {"text": chart.x_label},
        "type": "date" if kind == "M" else "linear" if kind in "iuf" else "category",
    }
    x_axis |= {"autorange": "reversed"} if chart.reversed_x else {}
    x_axis |= {"dtick": chart.x_step, "tickformat": "d"} if chart.x_step else {}
    if kind == "M" and np.ptp(dates := np.concatenate([np.asarray(each.x) for each, _ in drawn])) < _MONTH:
        x_axis["range"] = _plain(np.array([dates.min() - _MONTH, dates.max() + _MONTH]))  # or it would show hours
    y_axis = _AXIS | {
        "title": {"text": chart.y_label, "standoff": 8},
        "tickformat": chart.y_format.replace(".1%", ".1~%"),
        "hoverformat": chart.y_format,
    }
    y_axis |= {"type": "log", "dtick": "D2"} if chart.log_y else {"range": chart.y_range} if chart.y_range else {}
    across = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "line": {"color": GREY, "width": 1, "dash": "dot"}}
    layout = {
        "xaxis": x_axis,
        "yaxis": y_axis,
        "showlegend": len(drawn) > 1,
        "hovermode": "x unified",
        "shapes": [across | {"y0": level, "y1": level} for level in chart.levels],
    }
    return {
        "data": [trace for series, colour in drawn for trace in _traces(series, colour)],
        "layout": _LAYOUT | layout,
    }


def _traces(series: Series, colour: str) -> list[dict[str, Any]]:
    x, y, band = series.thinned()
    common = {"x": _plain(x), "legendgroup": _text(series.name)}
    trace = common | {"name": _text(series.name), "y": _plain(y), "marker": {"color": colour, "size": 5}}
    if series.kind == "bars":
        trace["type"] = "bar"
    else:
        line = {"color": colour, "width": 1.6, "dash": "dash" if series.kind == "dashed" else "solid"}
        trace |= {"mode": "markers" if series.kind == "points" else "lines", "line": line}
    if band is None:
        return [trace]
    if series.kind in ("bars", "points"):
        errors = {"array": _plain(band[1] - y), "arrayminus": _plain(y - band[0]), "thickness": 1, "width": 0}
        return [trace | {"error_y": errors | {"color": colour if series.kind == "points" else "#26323e"}}]
    known = np.isfinite(band).all(axis=0)
    edge = common | {"x": _plain(x[known]), "mode": "lines", "line": {"width": 0, "color": colour}, "showlegend": False}
    tint = "rgba({},{},{},0.18)".format(*bytes.fromhex(colour[1:]))
    low = edge | {"y": _plain(band[0][known]), "name": "95% from"}
    return [low, edge | {"y": _plain(band[1][known]), "name": "95% to", "fill": "tonexty", "fillcolor": tint}, trace]


def _heatmap(chart: Heatmap) -> dict[str, Any]:
    names = [_text(name) for name in chart.square.index]
    trace: dict[str, Any] = {
        "type": "heatmap",
        "x": names,
        "y": names,
        "z": [_plain(row) for row in chart.square.round(2).to_numpy()],
    }
    trace |= {"zmin": -1, "zmax": 1, "colorscale": [[0, BLUE], [0.5, "#ffffff"], [1, RED]], "texttemplate": "%{z:.2f}"}
    axis = _AXIS | {"type": "category", "dtick": 1}
    return {
        "data": [trace | {"name": ""}],
        "layout": _LAYOUT | {"xaxis": axis | {"tickangle": 30}, "yaxis": axis | {"autorange": "reversed"}},
    }


def _plain(values: np.ndarray) -> list[Any]:
    if values.dtype.kind == "M":
        return values.astype("datetime64[D]").astype(str).tolist()
    if values.dtype.kind in "iuf":
        return np.where(np.abs(values) < 1e300, _rounded(values.astype(float)), None).tolist()  # type: ignore[call-overload]
    return [_text(value) for value in values]


def _rounded(values: np.ndarray) -> np.ndarray:
    """Round to four figures, or seven from 1,000 up, which keeps the page small."""
    with np.errstate(all="ignore"):
        places = np.where(np.abs(values) >= 1000, 6, 3) - np.floor(np.log10(np.abs(values)))
        scale = 10.0 ** np.abs(places.clip(-22, 22))  # the powers of ten that a float holds exactly
        return np.where(places >= 0, np.round(values * scale) / scale, np.round(values / scale) * scale)


def _text(value: object) -> str:
    """Plotly reads tags, links among them, in its labels; and mathematics between dollar signs."""
    return html.escape(str(value), quote=False).replace("$", "&#36;")
