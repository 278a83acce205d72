"""The broker program, which also watches over the federates."""
