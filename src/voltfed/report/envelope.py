"""Thins a long table for plotting, without losing a peak."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

SPANS = 1000
"""About one for each pixel across a plot."""


def envelope(parts: Iterable[pd.DataFrame], steps: int) -> pd.DataFrame:
    """Keep the first and last rows, and those where a column is least or greatest within a span of steps.

    Every row is a real step: nothing is averaged. `parts` are consecutive, and hold `steps` rows in all.
    """
    span_steps = max(-(-steps // SPANS), 1)
    kept, kept_steps = pd.DataFrame(), np.zeros(0, dtype=np.intp)
    for part in parts:
        first_step = kept_steps[-1] + 1 if len(kept) else 0
        rows = pd.concat([kept, part]) if len(kept) else part
        row_steps = np.concatenate([kept_steps, first_step + np.arange(len(part))])
        spans = rows.reset_index(drop=True).groupby(row_steps // span_steps)
        extremes = np.union1d(spans.idxmin(), spans.idxmax())
        chosen = np.union1d(extremes, [0, len(rows) - 1])
        kept, kept_steps = rows.iloc[chosen], row_steps[chosen]
    return kept
