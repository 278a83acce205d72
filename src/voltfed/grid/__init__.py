"""Grids: importers, the radial tree with its sensitivities, and the AC plant."""
