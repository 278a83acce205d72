"""The stored format, its reader and writer, and metrics."""
