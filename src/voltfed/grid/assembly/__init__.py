"""From a format's `RawGrid` to a `Grid`: its tree, names, ratings and positions."""
