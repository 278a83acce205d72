"""From a grid's published form to a `Grid`. Slow to import, so only needed when the cache is cold."""
