"""Example federates that know voltfed only by its contract."""
