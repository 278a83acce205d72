"""SimBench's grids, by their codes."""
