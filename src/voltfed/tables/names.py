"""Matching names as people type them."""

from unicodedata import combining, normalize


def loosely(name: str) -> str:
    """The form of a name that ignores case, spacing and how accents are stored."""
    return " ".join(normalize("NFKC", name).split()).casefold()


def unaccented(text: str) -> str:
    """Lower case without accents, so that one spelling of a word matches however an export writes it."""
    letters = (letter for letter in normalize("NFKD", text.casefold()) if not combining(letter))
    return "".join(letters).translate(str.maketrans("łø_", "lo "))
