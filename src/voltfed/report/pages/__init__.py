"""The pages on which figures and tables are placed."""
