"""The errors that voltfed reports to its users."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches


class VoltfedError(Exception):
    """A run could not go on. The message is written for the user."""

    exit_code = 1


class InputError(VoltfedError):
    """A scenario, a file or an argument is wrong. The message names the place and the cause."""

    exit_code = 2


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return " Did you mean ...?" if one of the known words is close, else nothing."""
    close = get_close_matches(word, list(known), n=1)
    return f" Did you mean {close[0]!r}?" if close else ""


def listing(labels: Sequence[str], most: int = 5) -> str:
    """Join the first few labels, and count the rest."""
    rest = f" and {len(labels) - most} more" if len(labels) > most else ""
    return ", ".join(labels[:most]) + rest
