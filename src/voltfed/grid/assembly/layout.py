"""Where to draw each bus."""

import numpy as np

from voltfed.arrays import Floats, Mask
from voltfed.grid.tree import Tree


def place_buses(tree: Tree, known: Floats) -> Floats:
    """Complete the known coordinates, which are NaN where missing, or lay out a tree if most are."""
    missing = np.asarray(~np.isfinite(known).all(axis=1))
    if missing.mean() > 0.5 or not np.ptp(known[~missing], axis=0).any():
        return _tree_layout(tree)
    positions = known.copy()
    for bus in np.flatnonzero(missing).tolist():
        positions[bus] = (
            positions[tree.parent[bus]] if tree.parent[bus] >= 0 else _next_known(known, missing, bus)
        )
    return positions


def _next_known(known: Floats, missing: Mask, root: int) -> Floats:
    """A root is drawn at the first bus from there on that has coordinates."""
    position: Floats = known[(root + np.argmin(np.roll(missing, -root))) % len(known)]
    return position


def _tree_layout(tree: Tree) -> Floats:
    """Depth runs to the right. Each leaf has a row, and a bus is level with the middle of its leaves."""
    is_leaf = (tree.subtree_end == np.arange(1, len(tree) + 1)).astype(np.float64)
    row = tree.subtree_sums(is_leaf * np.cumsum(is_leaf)) / tree.subtree_sums(is_leaf)
    return np.column_stack((tree.depth, -row))
