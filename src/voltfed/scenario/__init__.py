"""The schema of a scenario, and its overrides."""
