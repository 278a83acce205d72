"""Results: recording, loading, plots and reports."""
