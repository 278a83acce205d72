"""CSV files that spreadsheets open safely."""

import json
from pathlib import Path

import pandas as pd

from voltfed.results.layout import replacing

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def _as_text(cell: object) -> object:
    """A leading apostrophe keeps a name such as =1+1 from being run as a formula. Lists become JSON."""
    if isinstance(cell, list):
        return json.dumps(cell)
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(_FORMULA_STARTS) else cell


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write the columns, without the index."""
    cells = [[_as_text(cell) for cell in row] for row in table.astype(object).itertuples(index=False)]
    safe = pd.DataFrame(cells, columns=[_as_text(name) for name in table.columns], dtype=object)
    with replacing(path) as draft:
        safe.to_csv(draft, index=False, lineterminator="\n")
