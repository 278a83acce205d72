"""Read tables."""

import csv
from pathlib import Path

import numpy as np

from voltfed.arrays import Floats
from voltfed.scenario.text import read_text


def read_columns(path: Path) -> dict[str, list[str]]:
    return {name: cells for name, *cells in zip(*csv.reader(read_text(path).splitlines()), strict=True)}


def read_numbers(path: Path, column: str | None) -> Floats:
    columns = read_columns(path)
    return np.array(columns[column or list(columns)[-1]], dtype=np.float64)
