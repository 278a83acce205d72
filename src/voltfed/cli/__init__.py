"""The `voltfed` command."""
