"""Progress bars and tables on the terminal. Markup is off, so users' names are printed as they are."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn
from rich.table import Table

from voltfed.results.headlines import headlines_of

console = Console(markup=False, highlight=False, emoji=False)
_messages = Console(markup=False, highlight=False, emoji=False, stderr=True)


def say(text: str) -> None:
    console.print(text, soft_wrap=True)


def warn(warnings: Iterable[str], label: str = "Warning") -> None:
    for warning in warnings:
        _messages.print(f"{label}: {warning}", soft_wrap=True)


@contextmanager
def progress_bar(unit: str) -> Iterator[Callable[[int, int], None]]:
    """Yield a function that takes how much is done, and of how much."""
    columns = (BarColumn(), MofNCompleteColumn(), TextColumn(unit), TimeRemainingColumn())
    with Progress(*columns, console=_messages, transient=True, disable=not _messages.is_terminal) as bar:
        task = bar.add_task(unit, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_header=any(header))
    for title in header:
        table.add_column(title, overflow="fold")
    for row in rows:
        table.add_row(*row)
    console.print(table)


def print_summaries(summaries: Mapping[str, Mapping[str, Any]]) -> None:
    """A column per run."""
    rows = (
        [line.label, *(line.text(summary) for summary in summaries.values())]
        for line in headlines_of(*summaries.values())
    )
    print_table(["", *summaries], rows)
