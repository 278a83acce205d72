"""Matching names as people type them."""

from unicodedata import normalize


def loosely(name: str) -> str:
    """The form of a name that ignores case, spacing and how accents are stored."""
    return " ".join(normalize("NFKC", name).split()).casefold()
