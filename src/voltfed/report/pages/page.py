"""What a report is made of, and how it becomes one HTML file that needs no other."""

from base64 import b64encode
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from voltfed.results import layout
from voltfed.results.export import write_csv

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SCREEN_DPI = 170
_PRINT_DPI = 300


@dataclass(frozen=True, eq=False)
class Chart:
    name: str
    """The stem of its files."""
    caption: str
    figure: "Figure"
    data: pd.DataFrame
    """The numbers that are drawn."""

    def data_url(self) -> str:
        image = BytesIO()
        self._render(image, "png", _SCREEN_DPI, {"Software": None})
        return "data:image/png;base64," + b64encode(image.getvalue()).decode()

    def save(self, folder: Path) -> None:
        """Write NAME.pdf, NAME.png and NAME.csv."""
        folder.mkdir(exist_ok=True)
        for kind, metadata in (("png", {"Software": None}), ("pdf", {"CreationDate": None})):
            with layout.replacing(folder / f"{self.name}.{kind}") as draft:
                self._render(draft, kind, _PRINT_DPI, metadata)
        write_csv(self.data, folder / f"{self.name}.csv")

    def _render(self, target: Path | BytesIO, kind: str, dpi: int, metadata: dict[str, None]) -> None:
        # Laying out takes as long as drawing, so it is done once for all formats.
        if engine := self.figure.get_layout_engine():
            engine.execute(self.figure)
            self.figure.set_layout_engine(None)
        self.figure.savefig(target, format=kind, dpi=dpi, metadata=metadata)


@dataclass(frozen=True)
class PageTable:
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1
    """How many columns, from the left, hold words. The others are aligned as numbers."""


def number(value: float | None, spec: str) -> str:
    return "n/a" if value is None or pd.isna(value) else format(value, spec)


def spread(values: Iterable[float], spec: str) -> str:
    """The mean, and the range if the values differ."""
    series = pd.Series(list(values), dtype=float)
    mean, least, most = (number(value, spec) for value in (series.mean(), series.min(), series.max()))
    return mean if least == most else f"{mean}\n({least} to {most})"


def write_page(path: Path, template: str, **content: object) -> Path:
    layout.write_text(path, render(template, **content))
    return path


def render(template: str, **content: object) -> str:
    templates = Environment(
        loader=PackageLoader("voltfed.report.pages"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return templates.get_template(template).render(content)
