"""The schema of a scenario, and its overrides."""

INPUTS = "voltfed-inputs"
"""The name of the folder for the inputs that a scenario had in memory, in a run's results and before."""
