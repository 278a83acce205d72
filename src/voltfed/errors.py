"""The errors that voltfed reports to its users."""

import traceback
from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from pathlib import Path


class VoltfedError(Exception):
    """A run could not go on. The message is written for the user.

    Examples
    --------
    >>> import voltfed
    >>> voltfed.Simulation("default").step()
    Traceback (most recent call last):
    voltfed.errors.VoltfedError: Call `reset()` first. It solves the first step.
    """

    exit_code = 1


class InputError(VoltfedError):
    """A scenario, a file or an argument is wrong. The message names the place and the cause.

    Examples
    --------
    >>> import voltfed
    >>> voltfed.run("default", {"network.delya": "1s"})
    Traceback (most recent call last):
    voltfed.errors.InputError: override: network.delya: unknown key. Did you mean 'delay'?
    """

    exit_code = 2


def suggestion(word: str, known: Iterable[str], cutoff: float = 0.6) -> str:
    """Return " Did you mean ...?" if one of the known words is close, else nothing."""
    close = get_close_matches(word, list(known), n=1, cutoff=cutoff)
    return f" Did you mean {close[0]!r}?" if close else ""


def listing(labels: Sequence[str], most: int = 5) -> str:
    """Join the first few labels, and count the rest."""
    rest = f" and {len(labels) - most} more" if len(labels) > most else ""
    return ", ".join(labels[:most]) + rest


def describe(error: BaseException) -> str:
    """An unexpected error in one line, with the innermost place that is in the user's code and not ours."""
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [frame for frame in frames if _is_theirs(Path(frame.filename))]
    place = f" ({theirs[-1].filename}, line {theirs[-1].lineno})" if theirs else ""
    return f"{type(error).__name__}: {error}{place}"


def _is_theirs(path: Path) -> bool:
    is_ours = Path(__file__).parent in path.resolve().parents or "voltfed/_native/" in path.as_posix()
    return path.is_file() and not is_ours
