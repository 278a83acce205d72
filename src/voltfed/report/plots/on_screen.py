"""A figure's description as Plotly's. A panel is a plot of its own, so that a page can wrap them."""

from html import escape
from typing import Any

import numpy as np

from voltfed.report.plots.description import (
    BLACK,
    Axis,
    LogTicks,
    Panel,
    Plot,
    Scale,
    Trace,
    Values,
    placed,
    shortened,
)

Json = dict[str, Any]

_FONT = {"family": "system-ui, sans-serif", "size": 12, "color": "#333"}
_GRID = "#ececec"
_LONGEST_TICK = 22


def text(name: object) -> str:
    """Plotly reads tags and entities in any text."""
    return escape(str(name), quote=False)


def listed(values: Values, digits: int = 7) -> list[Any]:
    """For JSON, which has neither NaN nor times."""
    array = np.asarray(values)
    if array.dtype.kind == "M":
        return [None if time == "NaT" else time for time in np.datetime_as_string(array, "us").tolist()]
    numbers = array.astype(float)
    return [
        float(f"{one:.{digits}g}") if ok else None
        for one, ok in zip(numbers.tolist(), np.isfinite(numbers), strict=True)
    ]


def panel_specs(plot: Plot) -> list[Json]:
    stacked = plot.columns == 1
    return [_panel(panel, stacked, labels_x=not stacked or panel is plot.panels[-1]) for panel in plot.panels]


def colouring(scale: Scale) -> Json:
    bar = {
        "title": {"text": text(scale.label), "side": "right"},
        "thickness": 10,
        "len": 0.85,
        "outlinewidth": 0,
        "xpad": 4,
    }
    return {"colorscale": scale.shares(), "cmin": scale.span[0], "cmax": scale.span[1], "colorbar": bar}


def _panel(panel: Panel, stacked: bool, labels_x: bool) -> Json:
    ticks = panel.ticks("x"), panel.ticks("y")
    over_time = panel.x.scale == "time" and panel.y.scale != "names"
    traces = [trace for series in panel.series for trace in _traces(series, panel, over_time, *ticks)]
    x_axis, y_axis = _axis(panel.x, ticks[0]), _axis(panel.y, ticks[1])
    if not labels_x:
        x_axis |= {"title": None, "showticklabels": False, "ticks": ""}
    if panel.x.scale == "time":  # Panels must line up.
        y_axis["automargin"] = False
    if panel.y.scale == "names":
        y_axis["range"].reverse()
    layout = {
        "height": panel.height,
        "margin": {"l": 72 if stacked else 50, "r": 8, "t": 8, "b": 40 if labels_x else 4},
        "xaxis": x_axis,
        "yaxis": y_axis,
        "font": _FONT,
        "showlegend": False,
        "plot_bgcolor": "white",
        "hovermode": "x unified" if over_time else "closest",
        "hoverlabel": {"bgcolor": "white", "bordercolor": "#bbb", "font": _FONT, "align": "left"},
        "shapes": _shapes(panel),
        "uirevision": "kept",
    }
    if panel.x.scale == "map":
        layout["margin"] = dict.fromkeys("lrtb", 4)
    if panel.cells and panel.scale:
        traces.append(_heat_map(panel, panel.scale))
        layout["title"] = {"text": text(panel.scale.label), "font": {"size": 13}, "x": 0.5, "xref": "paper"}
        layout["margin"] = {"l": 50, "r": 8, "t": 28, "b": 40}
    return {"data": traces, "layout": layout}


def _axis(axis: Axis, ticks: LogTicks | None) -> Json:
    if axis.scale == "map":
        return {"visible": False}
    spec: Json = {
        "title": {"text": text(axis.label), "standoff": 6, "font": {"size": 12}},
        "type": {"time": "date", "log": "log"}.get(axis.scale, "linear"),
        "gridcolor": _GRID,
        "zeroline": False,
        "linecolor": "#999",
        "ticks": "outside",
        "ticklen": 3,
        "tickcolor": "#999",
        "automargin": True,
        "exponentformat": "SI",
        "minexponent": 4,
        "rangemode": "tozero" if axis.from_zero else "normal",
    }
    if ticks:
        spec |= {"tickvals": ticks.places, "ticktext": ticks.labels, "range": np.log10(ticks.span).tolist()}
    if axis.scale == "names":
        names = [text(shortened(name, _LONGEST_TICK)) for name in axis.names]
        spec |= {"tickvals": list(range(len(names))), "ticktext": names, "range": [-0.5, len(names) - 0.5]}
    return spec | ({"range": listed(np.array(axis.span))} if axis.span else {})


def _traces(
    series: Trace, panel: Panel, over_time: bool, x_ticks: LogTicks | None, y_ticks: LogTicks | None
) -> list[Json]:
    x, y = placed(series.x, x_ticks), placed(series.y, y_ticks)
    marker = series.marker or ("circle" if len(x) == 1 else None)
    trace: Json = {
        "type": "scatter",
        "name": text(series.label),
        "x": listed(x, 10),
        "y": listed(y, 10 if panel.y.scale == "map" else 7),
        "mode": "+".join(["lines"] * bool(series.dashes) + ["markers"] * bool(marker)),
        "line": {"color": series.colour, "width": series.width, "dash": series.dashes or "solid"},
        "marker": {"color": series.colour, "size": series.size, "symbol": marker or "circle"},
        "meta": {"label": series.label, **series.live},
    }
    if marker and marker.endswith("-open"):
        trace["marker"]["line"] = {"width": 2}
    if series.values is not None and panel.scale:
        trace["marker"] |= {"color": listed(series.values), **colouring(panel.scale)}
        trace["marker"]["line"] = {"color": "#555", "width": 0.5 if series.size > 5 else 0}
    for name, middle, ticks, ends in (("x", x, x_ticks, series.x_range), ("y", y, y_ticks, series.y_range)):
        if ends:
            below, above = (listed(np.abs(placed(end, ticks) - middle)) for end in ends)
            bar = {"color": series.colour, "thickness": 1, "width": 2}
            trace[f"error_{name}"] = {"array": above, "arrayminus": below, "symmetric": False, **bar}
    if series.notes is not None:
        trace["text"] = [text(note).replace("\n", "<br>") for note in series.notes]
        trace["hovertemplate"] = "%{text}<extra></extra>"
    elif panel.x.scale == "map" or not series.label:
        trace["hoverinfo"] = "skip"
    else:
        # A 0 on a logarithmic axis is drawn elsewhere than at its value.
        trace |= {"customdata": listed(series.y)} if y_ticks else {}
        value = "%{customdata:.3~e}" if y_ticks else "%{y:.5~g}"
        trace["hovertemplate"] = value if over_time else f"%{{x:.5~g}}: {value}"
    if series.floor is None:
        return [trace]
    band = {"fill": "tonexty", "fillcolor": _translucent(series.colour, 0.22)}
    return [trace | {"y": listed(series.floor)}, trace | band]


def _heat_map(panel: Panel, scale: Scale) -> Json:
    assert panel.cells is not None
    texts = [[text(cell) for cell in row] for row in panel.cells.texts]
    return {
        "type": "heatmap",
        "z": [listed(row) for row in panel.cells.values],
        "zmin": scale.span[0],
        "zmax": scale.span[1],
        "colorscale": scale.shares(),
        "showscale": False,
        "text": texts,
        "texttemplate": "%{text}",
        "hovertemplate": "%{text}<extra></extra>",
        "xgap": 2,
        "ygap": 2,
        "meta": dict(panel.cells.live),
    }


def _shapes(panel: Panel) -> list[Json]:
    across = {"type": "line", "xref": "x domain", "x0": 0, "x1": 1}
    line = {"color": BLACK, "width": 1, "dash": "dash"}
    shapes: list[Json] = [across | {"y0": limit, "y1": limit, "line": line} for limit in panel.limits]
    for shade in panel.shades:
        start, end = listed(np.array([shade.start, shade.end]))
        edge = {"color": shade.colour, "width": int(start == end), "dash": "dash"}
        look = {"fillcolor": _translucent(shade.colour, 0.13), "line": edge, "layer": "below"}
        shapes.append({"type": "rect", "yref": "y domain", "y0": 0, "y1": 1, "x0": start, "x1": end, **look})
    return shapes


def _translucent(colour: str, opacity: float) -> str:
    red, green, blue = bytes.fromhex(colour[1:])
    return f"rgba({red},{green},{blue},{opacity})"


def plotly_figure(plot: Plot) -> Any:
    """All panels of a plot of one column in one figure, as a notebook shows it."""
    from plotly.subplots import make_subplots

    heights = [panel.height for panel in plot.panels]
    figure = make_subplots(len(heights), 1, shared_xaxes=True, row_heights=heights, vertical_spacing=0.02)
    unlisted = {text(series.label) for series in plot.legend()}
    for row, spec in enumerate(panel_specs(plot), start=1):
        for trace in spec["data"]:
            legend = {"legendgroup": trace["name"], "showlegend": trace["name"] in unlisted}
            figure.add_trace(trace | legend, row, 1)
            unlisted.discard(trace["name"])
        figure.update_xaxes(spec["layout"]["xaxis"], row=row, col=1)
        figure.update_yaxes(spec["layout"]["yaxis"], row=row, col=1)
        for shape in spec["layout"]["shapes"]:
            figure.add_shape(shape, row=row, col=1)
    legend = {"orientation": "h", "y": 1, "yanchor": "bottom"}
    return figure.update_layout(
        height=sum(heights) + 80,
        template="none",
        font=_FONT,
        hovermode="x unified",
        legend=legend,
        margin={"t": 50, "r": 10},
    )
