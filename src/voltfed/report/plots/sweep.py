"""The figures of a sweep: against a varied key, against each other, and over two keys."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from voltfed.arrays import Floats
from voltfed.report.pages.page import spread
from voltfed.report.plots.description import (
    COLOURS,
    DASHES,
    MARKERS,
    Axis,
    Cells,
    Panel,
    Plot,
    Scale,
    Trace,
    figure_axis,
    shortened,
    spans_decades,
)
from voltfed.report.sweep_points import FORMATS, LABELS, SEEDS, Points, is_duration

MOST_LINES = 8 * len(COLOURS)
_MOST_HEAT_MAPS = 12
_MOST_CELLS = 2500
_BARS = " Markers are means over the seeds whose runs completed. Bars span the least and the greatest."
_HEAT = ("#f7f7f2", "#fbd892", "#ec7f42")


class SweepPlots:
    def __init__(self, points: Points) -> None:
        self.points, self.table = points, points.table
        self.key, self.axis, self.places = self._choose_axis()
        self.others = [key for key in points.changing if key != self.key]
        self.lines = self._grouped(self.others)
        has_seeds = any(len(runs) > 1 for runs in points.members)
        self.bars = _BARS * has_seeds

    def all(self) -> list[Plot]:
        return [*self._fronts(), *self._against_key(), *self._trade_offs(), *self._heat_map()]

    def _choose_axis(self) -> tuple[str, Axis, Floats]:
        """The first key with several numbers, or else the first as categories. Also each point's place."""
        for key in self.points.changing:
            numbers = self.points.numbers(key)
            if numbers is not None and numbers.nunique() > 1 and key not in SEEDS:
                label = key + " (s)" * is_duration(key)
                return (
                    key,
                    Axis(label, "log" if spans_decades(numbers) else "linear"),
                    np.asarray(numbers, float),
                )
        key = self.points.changing[0]
        places, names = pd.factorize(self.table[key])
        return key, Axis(key, "names", list(names)), places.astype(float)

    def _grouped(self, keys: Sequence[str]) -> list[list[int]]:
        """The points that share these keys' values, in their order along the axis."""
        groups = [group for _, group in self.table.groupby(list(keys), sort=False)] if keys else [self.table]
        return [sorted(group.index, key=lambda point: self.places[point]) for group in groups]

    def _batches(self, stem: str, lines: list[list[int]]) -> Iterator[tuple[str, list[list[int]]]]:
        """As many figures as keep their lines apart."""
        for number, first in enumerate(range(0, min(len(lines), MOST_LINES), len(COLOURS)), start=1):
            yield f"{stem}-{number}" if first else stem, lines[first : first + len(COLOURS)]

    def _against_key(self) -> Iterator[Plot]:
        categories = self.axis.scale == "names"
        for name, lines in self._batches("sweep", self.lines):
            # Categories sit side by side, since a line between them would suggest values in between.
            shifts = 0.66 * ((np.arange(len(lines)) + 0.5) / len(lines) - 0.5) * categories
            panels = [
                Panel(
                    self.axis,
                    self._metric_axis(metric),
                    [
                        self._series(number, line, self.others, self.places[line] + shifts[number], metric)
                        for number, line in enumerate(lines)
                    ],
                    height=330 if categories else 270,
                )
                for metric in self.points.metrics
            ]
            columns = 2 if len(panels) == 4 else 3
            yield Plot(
                name, f"AVV and its cost against {self.key}.{self.bars}", panels, columns, self._rows(lines)
            )

    def _fronts(self) -> Iterator[Plot]:
        """Choices whose labels agree up to a colon are one controller, tuned in several ways."""
        table, changing = self.table, self.points.changing
        key = next((key for key in changing if "." not in key and table[key].str.contains(": ").any()), None)
        if key is None or table["cost_mean_mean"].isna().all():
            return
        numbers, names = pd.factorize(table[key].str.partition(": ")[0])
        rest, panels = [other for other in changing if other != key], []
        for group in self._grouped(rest)[:_MOST_HEAT_MAPS]:
            by_cost, fronts = table["cost_mean_mean"][group].sort_values().index, []
            for number, name in enumerate(names[: len(COLOURS)]):
                if line := [point for point in by_cost if numbers[point] == number]:
                    series = self._series(number, line, [key], "cost_mean", "avv_worst_pu")
                    fronts.append(replace(series, label=name, dashes=DASHES[number % len(DASHES)]))
            axes = Axis(LABELS["cost_mean"]), Axis(LABELS["avv_worst_pu"], "log")
            panels.append(Panel(*axes, fronts, height=340, title=self.points.label(group[0], rest)))
        caption = (
            f"Each front joins the tunings of one controller. Lower and further left is better.{self.bars}"
        )
        yield Plot("fronts", caption, panels, 2, table)

    def _trade_offs(self) -> Iterator[Plot]:
        """Where the axis has categories, they are what one chooses between, and so get the colours."""
        keys = [self.key] if self.axis.scale == "names" else self.others
        costs = [metric for metric in self.points.metrics if metric not in ("avv_pu", "losses_kwh")]
        for name, lines in self._batches("trade-off", self._grouped(keys) if costs else []):
            panels = [
                Panel(
                    self._metric_axis(cost),
                    self._metric_axis("avv_pu"),
                    [self._series(number, line, keys, cost, "avv_pu") for number, line in enumerate(lines)],
                    height=340,
                )
                for cost in costs
            ]
            caption = f"The trade-off: AVV against what it took. Lower and further left is better.{self.bars}"
            yield Plot(name, caption, panels, max(len(panels), 2), self._rows(lines))

    def _series(
        self, number: int, line: list[int], keys: Sequence[str], x: Floats | str, metric: str
    ) -> Trace:
        def statistics(metric: str) -> tuple[Floats, tuple[Floats, Floats]]:
            mean, least, most = (
                self.table[f"{metric}_{how}"].to_numpy()[line] for how in ("mean", "min", "max")
            )
            return mean, (least, most)

        places, x_range = statistics(x) if isinstance(x, str) else (x, None)
        means, y_range = statistics(metric)
        return Trace(
            shortened(self.points.label(line[0], keys), 100),
            places,
            means,
            COLOURS[number],
            None if self.axis.scale == "names" else DASHES[number % len(DASHES)],
            MARKERS[number],
            size=8,
            x_range=x_range,
            y_range=y_range,
            notes=[self._note(point, [metric, x] if isinstance(x, str) else [metric]) for point in line],
            live={"points": line},
        )

    def _note(self, point: int, metrics: Sequence[str]) -> str:
        runs = self.points.members[point]
        figures = (
            spread(self.points.runs[one].to_numpy()[runs], FORMATS[one]).replace("\n", " ") for one in metrics
        )
        lines = (f"{LABELS[metric]}: {figure}" for metric, figure in zip(metrics, figures, strict=True))
        return "\n".join([self.points.label(point, self.points.changing), *lines])

    def _metric_axis(self, metric: str) -> Axis:
        values = self.points.runs[metric]
        log = metric == "avv_pu" or (metric == "messages_sent" and spans_decades(values))
        return figure_axis(LABELS[metric], values, log)

    def _rows(self, lines: list[list[int]]) -> pd.DataFrame:
        return self.table.loc[[point for line in lines for point in line]]

    def _heat_map(self) -> Iterator[Plot]:
        """Over the first two keys. With more keys, the AVV has a map for each combination of the rest."""
        if len(self.points.changing) < 2:
            return
        down, across, *rest = self.points.changing
        groups = self._grouped(rest)
        if len(groups[0]) > _MOST_CELLS:
            return
        metrics = ["avv_pu"] if rest else [metric for metric in self.points.metrics if metric != "losses_kwh"]
        panels = [
            self._cells(down, across, group, metric, self.points.label(group[0], rest))
            for group in groups[:_MOST_HEAT_MAPS]
            for metric in metrics
        ]
        caption = f"Means over {down} and {across}. Darker is more, on a logarithmic scale for the AVV."
        if len(groups) > _MOST_HEAT_MAPS:
            caption += (
                f" These are the first {_MOST_HEAT_MAPS} of {len(groups)} combinations of the other keys."
            )
        yield Plot("heat-map", caption, panels, 3 if len(panels) == 3 else 2, self.table)

    def _cells(self, down: str, across: str, group: list[int], metric: str, title: str) -> Panel:
        (rows, row_names), (columns, column_names) = (pd.factorize(self.table[key]) for key in (down, across))
        points = np.full((len(row_names), len(column_names)), -1)
        points[rows[group], columns[group]] = group
        means = self.table[f"{metric}_mean"].to_numpy()
        shades = means
        if metric == "avv_pu":
            least = means[means > 0].min(initial=1.0)
            shades = np.log10(np.maximum(means, least / 10 if (means == 0).any() else least))
        low, high = np.nan_to_num([np.fmin.reduce(shades), np.fmax.reduce(shades)])
        stops = list(
            zip(np.linspace(low, high if high > low else low + 1, len(_HEAT)).tolist(), _HEAT, strict=True)
        )
        texts = [[_short(value, metric) for value in row] for row in np.append(means, np.nan)[points]]
        return Panel(
            Axis(across, "names", list(column_names)),
            Axis(down, "names", list(row_names)),
            scale=Scale(", ".join(filter(None, (LABELS[metric], shortened(title)))), stops),
            cells=Cells(np.append(shades, np.nan)[points], texts, {"cells": points.tolist()}),
            height=130 + min(30 * len(row_names), 400),
        )


def _short(value: float, metric: str) -> str:
    if np.isnan(value) or not value:
        return "failed" if value else "0"
    if metric == "avv_pu":
        return f"{value:.1e}".replace("e-0", "e-")
    size, prefix = next(
        unit
        for unit in ((1e9, "G"), (1e6, "M"), (1e3, "k"), (1, ""))
        if value >= 0.9995 * unit[0] or unit[0] == 1
    )
    return f"{value / size:.3g}{prefix}"
