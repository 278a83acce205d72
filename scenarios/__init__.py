"""The scenarios that ship with voltfed."""
