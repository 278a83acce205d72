"""A resolved case, the local loop, and recording."""
