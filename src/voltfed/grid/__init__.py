"""Grids: importers, the controllers' tree with its sensitivities, and the AC plant."""
