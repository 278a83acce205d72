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
    closed: list[pd.DataFrame] = []
    for part in parts:
        first_step = kept_steps[-1] + 1 if len(kept) else 0
        rows = pd.concat([kept, part]) if len(kept) else part
        row_steps = np.concatenate([kept_steps, first_step + np.arange(len(part))])
        spans = row_steps // span_steps
        firsts = np.flatnonzero(np.diff(spans, prepend=-1))
        # NaN sorts last, so it is kept only where a span has nothing else.
        orders = [np.lexsort((sign * column, spans)) for column in rows.to_numpy(float).T for sign in (1, -1)]
        ends = [len(rows) - 1] if row_steps[0] else [0, len(rows) - 1]
        chosen = np.unique(np.concatenate([ends, *(order[firsts] for order in orders)]))
        is_open = spans[chosen] == spans[-1]
        closed.append(rows.iloc[chosen[~is_open]])
        kept, kept_steps = rows.iloc[chosen[is_open]], row_steps[chosen[is_open]]
    return pd.concat([*closed, kept])
