"""Ways to run a scenario: in one process, as a federation, or many times over."""
