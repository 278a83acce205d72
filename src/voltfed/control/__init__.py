"""The agent interface, and one module per control algorithm."""
