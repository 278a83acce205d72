"""One run on either engine, and sweeps of runs."""
