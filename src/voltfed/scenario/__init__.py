"""Scenario files: their schema, and the tables and profiles that they name."""
